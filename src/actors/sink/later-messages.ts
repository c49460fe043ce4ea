/** Reads Kafka's log after some dead letters, to learn which of them a later message of their key has superseded. */
import assert from "node:assert/strict";
import { nameOf } from "../../core/partitions.js";
import type { Cluster } from "../../kafka/cluster.js";
import type { KafkaRecord } from "../../kafka/consumer/record-page.js";
import { readRecords } from "../../kafka/consumer/sample.js";
import type { Connection } from "../../postgres/connection.js";
import { mayBeInLog } from "../../postgres/dead-letter-format.js";
import type { DeadLetterTable, StoredLetter } from "../../postgres/dead-letters.js";
import { KeyMatcher } from "../../postgres/merge/key-matcher.js";
import type { MergePlan } from "../../postgres/merge/plan.js";
import { TableLoader } from "../../postgres/table-loader.js";
import type { RowSettings } from "../../rows/plan.js";
import { type Fate, RecordLoader } from "./record-loader.js";
import type { PartitionStatus } from "./partition-status.js";

/**
 * - `superseded`: the sink has loaded a later message of the key.
 * - `overtaken`: the same, but it may have lacked some of the letter's values, and no delete or truncate has followed.
 * - `waiting`: there is one past the sink's offset, so it may be in the table or not.
 * - `unknown`: one may have been deleted from the log, or cannot be read.
 */
export type Objection = "superseded" | "overtaken" | "waiting" | "unknown";

/** Messages are compared this many at a time, or as many as have this size. */
const CHUNK = { records: 10_000, bytes: 8 << 20 };

interface Trace extends Pick<KafkaRecord, "offset" | "timestampMs"> {
  scan: Scan | undefined;
  /** Retention and compaction remove a key's earlier messages first. While this one is there, so is the latest. */
  isInLog: boolean;
  /** It has two keys, so that a delete of one does not settle it. */
  isMove: boolean;
  supersededAt?: number;
  /** Where a delete or a truncate has left nothing of its row. */
  erasedAt?: number;
  isDecided?: true;
}

/** How far one partition has been read. */
interface Scan {
  status: PartitionStatus;
  position: number;
  /** By offset. */
  traces: Map<number, Trace[]>;
  /** The letters that are not decided so far. With none, there is no need to read on. */
  undecided: number;
  /** The last message that the sink has loaded, but whose key the connector's present settings cannot read. */
  lastUnreadable: number;
}

interface Sources {
  db: Connection;
  cluster: Cluster;
  letters: DeadLetterTable;
  /** By partition name, and read before the log is: all that the sink had passed by then is a row or a letter. */
  statuses: Map<string, PartitionStatus>;
}

const ROW_COUNTS: Partial<Record<Fate["kind"], number>> = { row: 1, unmatched: 1, delete: 1, move: 2 };

/** The messages, each as often as it has rows. */
function perRow<T>(messages: T[], fates: Fate[]): T[] {
  return messages.flatMap((message, i) => Array<T>(ROW_COUNTS[fates[i]!.kind] ?? 0).fill(message));
}

/** It lives within one transaction. */
export class LaterMessages {
  private readonly matcher: KeyMatcher;
  private readonly inbox: RecordLoader;
  private readonly scans = new Map<string, Scan>();
  /** By the letter's id. */
  private readonly traces = new Map<string, Trace>();
  /** By a letter's id: the letters of each of its keys, with the earliest last. */
  private readonly namesakes = new Map<string, string[][]>();
  private readonly settled = new Set<string>();

  /** `keepsStoredValues` says that a message may leave some of its row's values as they are. */
  constructor(
    private readonly sources: Sources,
    merge: MergePlan,
    settings: RowSettings,
    readonly keepsStoredValues: boolean,
  ) {
    this.matcher = new KeyMatcher(sources.db, merge);
    const { table, inbox } = this.matcher;
    const mapping = {
      ...settings.mapping,
      autoEvolve: false,
      unknownFields: "ignore",
      unmatched: "row",
    } as const;
    const loader = new TableLoader(sources.db, table, { merge: settings.merge, standIn: inbox });
    this.inbox = new RecordLoader(sources.db, { ...settings, mapping }, loader, () =>
      assert.fail("The table exists."),
    );
  }

  begin(): Promise<void> {
    return this.matcher.begin();
  }

  /** Call it for all letters before `read`. One whose key cannot be read meets no objection, since it is still bad. */
  async watch(letters: StoredLetter[]): Promise<void> {
    const fates = await this.inbox.load(letters.map(({ record }) => record));
    const keyed = perRow(letters, fates);
    const moves = letters.filter((_, i) => fates[i]!.kind === "move");
    for (const letter of new Set(keyed)) {
      const { offset, timestampMs } = letter.record;
      const scan = this.scanFor(letter);
      const trace = { offset, timestampMs, scan, isInLog: false, isMove: moves.includes(letter) };
      this.traces.set(letter.id, trace);
      if (!scan) continue;
      scan.traces.set(offset, [...(scan.traces.get(offset) ?? []), trace]);
      scan.position = Math.max(scan.status.earliest, Math.min(scan.position, offset));
      scan.undecided++;
    }
    await this.addKeys(keyed);
  }

  /** For letters that are not to be loaded now, but may have values that a watched one lacks. */
  async note(letters: StoredLetter[]): Promise<void> {
    await this.addKeys(perRow(letters, await this.inbox.load(letters.map(({ record }) => record))));
  }

  /** Call it after `watch` and `note`, and before `read`. */
  async groupByKey(): Promise<void> {
    for (const ids of await this.matcher.lettersByKey())
      for (const id of ids) this.namesakes.set(id, [...(this.namesakes.get(id) ?? []), ids]);
  }

  /** No later letter need wait for these. */
  settle(ids: string[]): void {
    for (const id of ids) this.settled.add(id);
  }

  /** Whether an earlier letter of the same key is not settled. */
  followsLetter(id: string): boolean {
    return (this.namesakes.get(id) ?? []).some((ids) => {
      while (this.settled.has(ids.at(-1)!)) ids.pop();
      return ids.at(-1) !== id;
    });
  }

  private async addKeys(keyed: StoredLetter[]): Promise<void> {
    // An offset in another log says nothing about what came later, so such a letter is in no partition.
    const partitionOf = (letter: StoredLetter): string => (this.logOf(letter) ? nameOf(letter.record) : "");
    await this.matcher.addLetters(
      keyed.map((letter) => ({
        id: letter.id,
        partition: partitionOf(letter),
        offset: letter.record.offset,
      })),
    );
  }

  /** Reads on to the present end of each partition. */
  async read(): Promise<void> {
    for (const scan of this.scans.values()) {
      if (scan.undecided === 0) continue;
      let [chunk, bytes]: [KafkaRecord[], number] = [[], 0];
      for await (const record of readRecords(this.sources.cluster, scan.status, scan.position)) {
        bytes += (record.key?.length ?? 0) + (record.value?.length ?? 0);
        if (chunk.push(record) < CHUNK.records && bytes < CHUNK.bytes) continue;
        await this.compare(scan, chunk);
        [chunk, bytes] = [[], 0];
        if (scan.undecided === 0) break;
      }
      if (chunk.length > 0) await this.compare(scan, chunk);
    }
  }

  objectionTo(id: string): Objection | undefined {
    const trace = this.traces.get(id);
    if (!trace) return undefined;
    const { scan, supersededAt, erasedAt, isInLog, offset } = trace;
    if (!scan) return "unknown";
    if (erasedAt !== undefined && erasedAt < scan.status.next) return "superseded";
    if (supersededAt !== undefined && supersededAt >= scan.status.next) return "waiting";
    if (supersededAt !== undefined) return this.keepsStoredValues ? "overtaken" : "superseded";
    return isInLog && scan.lastUnreadable < offset ? undefined : "unknown";
  }

  private logOf(letter: StoredLetter): PartitionStatus | undefined {
    const status = this.sources.statuses.get(nameOf(letter.record));
    return status && mayBeInLog(letter, status) ? status : undefined;
  }

  private scanFor(letter: StoredLetter): Scan | undefined {
    const name = nameOf(letter.record);
    const status = this.logOf(letter);
    if (!status) return undefined;
    if (!this.scans.has(name))
      this.scans.set(name, {
        status,
        position: status.end,
        traces: new Map(),
        undecided: 0,
        lastUnreadable: -1,
      });
    return this.scans.get(name);
  }

  private async compare(scan: Scan, records: KafkaRecord[]): Promise<void> {
    scan.position = records.at(-1)!.offset + 1;
    for (const { offset, timestampMs } of records)
      for (const trace of scan.traces.get(offset) ?? []) trace.isInLog = trace.timestampMs === timestampMs;

    // A later message that is a dead letter itself has changed nothing.
    const accepted = await this.sources.letters.without(records);
    const fates = await this.inbox.load(accepted);
    const unreadable = accepted.findLast(
      ({ offset }, i) => fates[i]!.kind === "bad" && offset < scan.status.next,
    );
    scan.lastUnreadable = unreadable?.offset ?? scan.lastUnreadable;
    const offsets = perRow(accepted, fates).map(({ offset }) => offset);
    for (const { id, offset, deletedAt } of await this.matcher.match(
      nameOf(scan.status),
      offsets,
      this.keepsStoredValues,
    )) {
      const trace = this.traces.get(id);
      if (trace) this.supersede(trace, offset, trace.isMove ? null : deletedAt);
    }
    for (const { offset } of accepted.filter((_, i) => fates[i]!.kind === "truncate"))
      for (const trace of [...scan.traces.values()].flat())
        if (trace.offset < offset) this.supersede(trace, offset, offset);
  }

  private supersede(trace: Trace, offset: number, erasedAt: number | null): void {
    trace.supersededAt = Math.min(trace.supersededAt ?? offset, offset);
    if (erasedAt !== null) trace.erasedAt = Math.min(trace.erasedAt ?? erasedAt, erasedAt);
    if (trace.isDecided || (this.keepsStoredValues && erasedAt === null)) return;
    trace.isDecided = true;
    trace.scan!.undecided--;
  }
}
