/** The actor that tells the other nodes how this one's tasks are doing. It writes only what has changed. */
import { Mailbox } from "../../actors/mailbox.js";
import { fileLag, type TaskStatus } from "../../actors/task.js";
import { Failure } from "../../core/failure.js";
import { groupBy } from "../../core/group-by.js";
import type { Log } from "../../core/log.js";
import { byName, nameOf } from "../../core/partitions.js";
import { pause } from "../../core/waiting.js";
import { type SinkLag, summaryOf } from "../lag/figures.js";
import type { LocalRecord, LocalTasks } from "./local-tasks.js";
import type { Definition } from "./revisions.js";
import { shareKey, type StatusChange, type StatusStore, type TaskRecord, topicKey } from "./status-store.js";

const FIGURES_EVERY_MS = 2000;
/** While a task is starting, so that it is soon seen RUNNING. */
const STARTING_EVERY_MS = 100;
const RETRY_AFTER_MS = 2000;

/** These keep a record well under a broker's limit. The node's own metrics have every file. */
const MOST_FILES = 200;
const MOST_TRACE_CHARACTERS = 4000;

interface Neighbours {
  node: string;
  tasks: LocalTasks;
  store: StatusStore;
  /** The connectors as this node has acted on them. */
  definitions: () => Definition[];
  lags: () => SinkLag[];
  log: Log;
}

/** A task's figures at one look, and its connector's revision then. */
interface Sighting {
  revision: number;
  status: TaskStatus | undefined;
}

export class Reporter {
  /** Why the last write failed, if it did. */
  trouble: string | undefined;
  private readonly mailbox: Mailbox<"look">;
  /** This node's shares as the topic has them, without their times. */
  private readonly written = new Map<string, string>();
  /** What is yet to be written beside them. */
  private readonly pending = new Map<string, object | null>();
  private lastSeen = new Map<string, Sighting>();

  constructor(
    private readonly neighbours: Neighbours,
    private readonly signal: AbortSignal,
  ) {
    this.mailbox = new Mailbox(1, signal);
  }

  wake(): void {
    this.mailbox.offer("look");
  }

  /** A node that took this one for dead has deleted the record. */
  noticeDeletion(key: string): void {
    if (this.written.delete(key)) this.wake();
  }

  delete(keys: string[]): void {
    for (const key of keys) this.pending.set(key, null);
    this.wake();
  }

  /** Deletes this node's shares. */
  withdraw(): Promise<void> {
    return this.neighbours.store.write([...this.written.keys()].map((key) => [key, null]));
  }

  async run(): Promise<void> {
    const { tasks, log } = this.neighbours;
    for (let timer: NodeJS.Timeout | undefined; ; clearTimeout(timer)) {
      try {
        await this.report();
        this.trouble = undefined;
      } catch (error) {
        if (!(error instanceof Failure) || this.signal.aborted) throw error;
        if (this.trouble !== error.message) log.warn(`Statuses are not stored. ${error.message}`);
        this.trouble = error.message;
        await pause(RETRY_AFTER_MS, this.signal);
        this.wake();
      }
      const isStarting = tasks.records().some(({ state }) => state === "UNASSIGNED");
      if (tasks.hasThreads)
        timer = setTimeout(() => this.wake(), isStarting ? STARTING_EVERY_MS : FIGURES_EVERY_MS).unref();
      await this.mailbox.receive();
    }
  }

  private async report(): Promise<void> {
    const { node, tasks, store } = this.neighbours;
    const definitions = this.neighbours.definitions();
    await tasks.refresh();
    const records = groupBy(tasks.records(), ({ connector }) => connector);
    const lags = new Map(this.neighbours.lags().map((lag) => [lag.connector, summaryOf(lag)]));
    const shares = new Map<string, string>();
    const changes: StatusChange[] = [];
    const seen = new Map<string, Sighting>();
    for (const { name, revision, topicsSince } of definitions) {
      const own = records.get(name) ?? [];
      const key = shareKey(name, node);
      const share = { revision, tasks: own.map(abridge), lag: lags.get(name) };
      shares.set(key, JSON.stringify(share));
      if (shares.get(key) !== this.written.get(key)) changes.push([key, { ...share, takenMs: Date.now() }]);

      for (const record of own) {
        const run = `${record.slot} ${record.revision} ${name}`;
        const before = this.lastSeen.get(run);
        seen.set(run, { revision, status: record.status });
        // What was done since the last look may have been done before a reset of the topics.
        const usedAt = before?.revision ?? record.revision;
        const used = usedAt < topicsSince ? [] : topicsUsed(record, before?.status);
        const listed = new Set(used.length > 0 ? store.topics(name, topicsSince) : []);
        for (const topic of used)
          if (!listed.has(topic)) this.pending.set(topicKey(name, topic), { revision: usedAt });
      }
    }
    this.lastSeen = seen;
    for (const key of this.written.keys()) if (!shares.has(key)) this.pending.set(key, null);

    // Noted first: a deletion that follows this write may be heard of before its acknowledgement.
    this.written.clear();
    for (const [key, text] of shares) this.written.set(key, text);
    const pending = [...this.pending];
    await store.write([...pending, ...changes]).catch((error: unknown) => {
      for (const [key] of changes) this.written.set(key, "");
      throw error;
    });
    for (const [key] of pending) this.pending.delete(key);
  }
}

function abridge({ slot, revision, state, trace, failedMs, status }: LocalRecord): TaskRecord {
  const files = status?.files.toSorted((a, b) => fileLag(b) - fileLag(a)).slice(0, MOST_FILES);
  return {
    slot,
    revision,
    state,
    trace: trace?.slice(0, MOST_TRACE_CHARACTERS),
    failedMs,
    status: status && {
      hasStarted: status.hasStarted,
      trouble: status.trouble?.slice(0, MOST_TRACE_CHARACTERS),
      troubleSinceMs: status.troubleSinceMs,
      throttling: status.throttling,
      recentErrors: status.recentErrors,
      caughtUp: status.caughtUp,
      counters: status.counters,
      lastCommitMs: status.lastCommitMs,
      partitions: status.partitions,
      tables: status.tables,
      files: files!,
      lagGrowth: status.lagGrowth,
    },
  };
}

/** The topics in which the task has got further since `before`. */
function topicsUsed({ status }: LocalRecord, before: TaskStatus | undefined): string[] {
  if (status?.topics) {
    const sent = new Map(before?.topics);
    return status.topics.filter(([topic, batches]) => batches !== sent.get(topic)).map(([topic]) => topic);
  }
  if (!status || status.counters.messages === (before?.counters.messages ?? 0)) return [];
  const earlier = byName(before?.partitions ?? []);
  return status.partitions
    .filter((partition) => partition.offset > (earlier.get(nameOf(partition))?.offset ?? 0))
    .map(({ topic }) => topic);
}
