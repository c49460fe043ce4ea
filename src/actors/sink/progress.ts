/** What a sink task has done, beside what every task keeps. */
import { byName, nameOf, type Position, type TopicPartition } from "../../core/partitions.js";
import type { Route } from "../../kafka/protocol/requests.js";
import { Health, Tally } from "../health.js";
import { addCounters, type PartitionProgress, type TableProgress, type TaskStatus } from "../task.js";
import type { Notice } from "../../rows/notices.js";
import type { RecordPlace } from "../../rows/row-batch.js";
import { describeWait, type WaitingTable } from "./waiting-table.js";
import type { RefusedRecord } from "./load-runs.js";
import type { Durable } from "./copy-writer.js";
import type { Part } from "../../workers/parse-slot.js";

/** So many notices are told, each once. Endless new field names must not fill the memory or the log. */
const MOST_NOTICES = 1000;

/** Trying a suspended table again costs the others their transaction, so it grows rare. */
const SUSPENSION_MS = { least: 2000, most: 60_000 };

type TableCounts = Map<string, Pick<TableProgress, "rows" | "deadLetters">>;

function addTo(counts: TableCounts, table: string, rows: number, deadLetters: number): void {
  const before = counts.get(table) ?? { rows: 0, deadLetters: 0 };
  counts.set(table, { rows: before.rows + rows, deadLetters: before.deadLetters + deadLetters });
}

export class RowTally extends Tally {
  refusedRows = 0;
  readonly tables: TableCounts = new Map();
  readonly notices = new Map<Notice["key"], Notice>();

  add(part: Part, refused: RefusedRecord[], tableOf: (place: RecordPlace) => string): void {
    const { messages, bytes, tombstones, unmatched, unknownFields, skippedEvents } = part.counters;
    const deadLetters = part.rejections.length + refused.length;
    addCounters(this.counters, {
      messages,
      bytes,
      tombstones,
      unmatched,
      unknownFields,
      skippedEvents,
      deadLetters,
    });
    this.refusedRows += refused.length;
    for (const { layout, rowCount } of part.runs) addTo(this.tables, layout.table, rowCount, 0);
    for (const { table } of refused) addTo(this.tables, table, -1, 1);
    for (const rejection of part.rejections) addTo(this.tables, tableOf(rejection), 0, 1);
    for (const [key, notice] of part.notices)
      if (this.notices.size <= MOST_NOTICES && !this.notices.has(key)) this.notices.set(key, notice);
  }
}

/** A status is written to Kafka whole, so it cannot explain a hundred tables. */
const MOST_EXPLAINED_WAITS = 10;

export class Progress extends Health {
  /** Says which partition is asked for first. It outlives a run, so that short runs do not all favour the same ones. */
  fetchCount = 0;
  private partitions = new Map<string, PartitionProgress>();
  private readonly everOwned = new Map<string, Position>();
  /** By name, as if typed into `db.table`. */
  waiting = new Map<string, WaitingTable>();
  private readonly tables: TableCounts = new Map();
  /** The last of each table that has committed nothing since. */
  private readonly suspensionsMs = new Map<string, number>();
  private readonly told = new Set<string>();
  private missingTopics: string | undefined;
  private onCommit: (() => void) | undefined;

  override get status(): TaskStatus {
    const waiting = Array.from(this.waiting, ([table, each]) => ({
      table,
      rows: 0,
      deadLetters: 0,
      waiting: describeWait(each),
    }));
    return {
      ...super.status,
      partitions: [...this.partitions.values()],
      tables: [
        ...Array.from(this.tables, ([table, counts]) => ({ table, ...counts, waiting: undefined })),
        ...waiting,
      ],
    };
  }

  protected override get trouble(): string | undefined {
    const tables = [...this.waiting.values()];
    const explained = tables.slice(0, MOST_EXPLAINED_WAITS).map(describeWait);
    const more =
      tables.length > explained.length && `${tables.length - explained.length} more wait too: see the log.`;
    const waits = [this.missingTopics, ...explained, more].filter(Boolean);
    return super.trouble ?? (waits.join(" ") || undefined);
  }

  /** Says which of the subscribed topics do not exist or, with undefined, that all do. */
  setMissingTopics(remark: string | undefined): void {
    if (remark !== undefined && remark !== this.missingTopics) this.warn(remark);
    this.dateTrouble();
    this.missingTopics = remark;
  }

  setWaiting(waiting: Map<string, WaitingTable>): void {
    for (const [name, each] of waiting) {
      const earlier = this.waiting.get(name);
      if (!earlier || describeWait(earlier) !== describeWait(each)) this.warn(describeWait(each));
    }
    this.dateTrouble();
    this.waiting = waiting;
  }

  nextSuspensionMs(table: string): number {
    const last = this.suspensionsMs.get(table);
    const next = last === undefined ? SUSPENSION_MS.least : Math.min(SUSPENSION_MS.most, 2 * last);
    this.suspensionsMs.set(table, next);
    return next;
  }

  tell({ key, level, text }: Notice): void {
    if (key !== undefined) {
      if (this.told.size > MOST_NOTICES || this.told.has(key)) return;
      if (this.told.add(key).size > MOST_NOTICES)
        text = `${MOST_NOTICES} warnings about messages have been given. Further ones are only counted.`;
    }
    if (level === "warn") this.warn(text);
    else this.log.info(text);
  }

  own(starts: (PartitionProgress & { table: string })[]): void {
    this.partitions = byName(
      starts.map(({ topic, partition, topicId, offset, endOffset }) => ({
        topic,
        partition,
        topicId,
        offset,
        endOffset,
      })),
    );
    for (const [name, position] of this.partitions) this.everOwned.set(name, position);
    for (const { table } of starts) addTo(this.tables, table, 0, 0);
  }

  /** The task has nothing to read, which is no failure. */
  idle(): void {
    this.hasStarted = true;
    this.recover();
    this.noteKafkaTrouble(undefined);
  }

  committedPosition(partition: TopicPartition): Position | undefined {
    return this.partitions.get(nameOf(partition));
  }

  /** Kafka deletes a group's offsets with the topic, so only this can tell that there was an earlier one. */
  inEarlierTopic(route: Route): Position | undefined {
    const earlier = this.everOwned.get(nameOf(route));
    return earlier?.topicId === route.topicId ? undefined : earlier;
  }

  /** Whether this task has had the partition, in the topic as it is now. */
  hasOwned(route: Route): boolean {
    return this.everOwned.get(nameOf(route))?.topicId === route.topicId;
  }

  sawEnd(partition: TopicPartition, endOffset: number): void {
    this.hasStarted = true;
    this.partitions.get(nameOf(partition))!.endOffset = endOffset;
    if (this.setbacks > 0 && [...this.partitions.values()].every((each) => each.offset >= each.endOffset))
      this.recover();
  }

  committed(ranges: Durable, tally: RowTally, commitMs: number): void {
    for (const range of ranges) this.partitions.get(nameOf(range))!.offset = range.offset;
    this.recover();
    this.countCommit(tally, commitMs);
    for (const [table, { rows, deadLetters }] of tally.tables) addTo(this.tables, table, rows, deadLetters);
    for (const table of tally.tables.keys()) this.suspensionsMs.delete(table);
    for (const notice of tally.notices.values()) this.tell(notice);
    this.onCommit?.();
  }

  /** For one waiter at a time. */
  nextCommit(): Promise<void> {
    return new Promise((resolve) => (this.onCommit = resolve));
  }
}
