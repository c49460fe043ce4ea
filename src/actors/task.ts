/** All that passes between a supervisor and the thread of one of its tasks, and the sums that are made of it. */
import type { ConnectorConfig } from "../config/connector.js";
import type { Position } from "../core/partitions.js";
import type { LagGrowth } from "./lag-trend.js";

export interface TaskSpec<Config = ConnectorConfig> {
  config: Config;
  id: number;
  /** Asks the task to report, in its status, when all that existed at its start is committed. */
  untilCaughtUp: boolean;
  /** Set when this thread replaces one that had got going. */
  hasStarted: boolean;
  /** Why the thread that this one replaces died. The status shows it until the task makes progress. */
  trouble?: string;
}

/** Failures cross threads as data, since an Error would lose its fields. */
export type TaskOutcome = { kind: "stopped" } | { kind: "failed"; reason: string; misconfigured: boolean };

/** These only rise, and only when a commit is durable. */
export interface Counters {
  /** Every message that is done with: stored, skipped or made a dead letter. */
  messages: number;
  bytes: number;
  tombstones: number;
  /** Rows of NULLs, for messages in which no path led anywhere. */
  unmatched: number;
  /** Values of fields that no column takes. */
  unknownFields: number;
  /** Change events that change no row, such as heartbeats. */
  skippedEvents: number;
  deadLetters: number;
  commits: number;
  commitMs: number;
  retries: number;
  /** Bytes of a source's files that were seen, and were gone before they could be read. */
  lostBytes: number;
}

export function zeroCounters(): Counters {
  return {
    messages: 0,
    bytes: 0,
    tombstones: 0,
    unmatched: 0,
    unknownFields: 0,
    skippedEvents: 0,
    deadLetters: 0,
    commits: 0,
    commitMs: 0,
    retries: 0,
    lostBytes: 0,
  };
}

export function addCounters(total: Counters, more: Partial<Counters>): void {
  for (const name of Object.keys(more) as (keyof Counters)[]) total[name] += more[name]!;
}

/** `offset` is the committed one. `endOffset` is the log's, as of the last fetch. */
export interface PartitionProgress extends Position {
  endOffset: number;
}

/** One of a sink's tables. The counts are those of one task since it began, and only of durable commits. */
export interface TableProgress {
  table: string;
  /** Written or deleted. */
  rows: number;
  deadLetters: number;
  /** Why its topics are not being read, while they are not. */
  waiting: string | undefined;
}

/** The content is `size` bytes long and those before `offset` are committed, so the difference is the lag. */
export interface FileProgress {
  path: string;
  offset: number;
  size: number;
}

export function partitionLag({ offset, endOffset }: PartitionProgress): number {
  return Math.max(0, endOffset - offset);
}

export function fileLag({ offset, size }: FileProgress): number {
  return Math.max(0, size - offset);
}

/** The upper bounds of a histogram's buckets. One more takes the commits that are slower still. */
export const COMMIT_BOUNDS_MS = [5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000];

export interface TaskStatus {
  /** The settings have been seen to work. */
  hasStarted: boolean;
  /** Why the task is retrying, while it is. */
  trouble: string | undefined;
  /** Since when it has been, without a break. Like every time here, it is since the epoch. */
  troubleSinceMs?: number | undefined;
  /** Which quota holds the task back, while one does. That is no trouble: the task goes on. */
  throttling?: string | undefined;
  /** The latest reasons for retrying and for dead letters, oldest first. */
  recentErrors: { atMs: number; message: string }[];
  caughtUp: boolean;
  counters: Counters;
  lastCommitMs?: number | undefined;
  /** How many commits fell into each bucket, and their time in all. */
  commitTimes?: { counts: number[]; sumMs: number };
  /** A sink's. */
  partitions: PartitionProgress[];
  tables: TableProgress[];
  /** A source's. */
  files: FileProgress[];
  /** A source's. A sink's lag is read apart from its tasks. */
  lagGrowth?: LagGrowth | undefined;
  /** A source's: why each file that it could not read was left out when it caught up. */
  unreadable?: string[];
  /** A source's: how many batches it has sent to each topic. */
  topics?: [topic: string, batches: number][];
}

export function idleStatus(hasStarted: boolean): TaskStatus {
  return {
    hasStarted,
    trouble: undefined,
    recentErrors: [],
    caughtUp: false,
    counters: zeroCounters(),
    partitions: [],
    tables: [],
    files: [],
  };
}

/** A sink's is in messages, and a source's in bytes. */
export function lagOf({ partitions, files }: Pick<TaskStatus, "partitions" | "files">): number {
  return [...partitions.map(partitionLag), ...files.map(fileLag)].reduce((sum, lag) => sum + lag, 0);
}

export function totalOf(statuses: TaskStatus[]): Counters {
  const total = zeroCounters();
  for (const { counters } of statuses) addCounters(total, counters);
  return total;
}

export interface Task {
  /** Resolves when the task has ended, and never rejects. */
  run(): Promise<TaskOutcome>;
  status(): TaskStatus;
  /** Resolves once the status says so. A rebalance may undo that. */
  untilCaughtUp(): Promise<void>;
  /** Asks the task to commit what it holds, and end. */
  stop(): void;
}
