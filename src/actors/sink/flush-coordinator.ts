/** Passes parsed slots to the writer in offset order, and decides when a transaction ends. */
import assert from "node:assert/strict";
import type { SinkConfig } from "../../config/sink.js";
import { Failure } from "../../core/failure.js";
import { byName, nameOf, type OffsetRange } from "../../core/partitions.js";
import { notices } from "../../rows/notices.js";
import type { Need, RecordPlace, Rejection, Verdict } from "../../rows/row-batch.js";
import { CommitClock } from "../commit-clock.js";
import { Rewind } from "../error-policy.js";
import { Mailbox } from "../mailbox.js";
import type { Reply, Scope } from "../scope.js";
import type { Durable, WriterMessage } from "./copy-writer.js";
import type { DeadLetterTopic } from "./dead-letter-topic.js";
import type { Delivery } from "./delivery.js";
import type { WriteStrategy } from "./write-strategy.js";
import type { LettersAhead } from "./letters-ahead.js";
import type { Part } from "../../workers/parse-slot.js";
import { type Progress, RowTally } from "./progress.js";
import type { Destination, Evolution } from "./destination.js";
import type { RefusedRecord } from "./load-runs.js";
import { skipAdvice } from "./skip-advice.js";
import type { SlotParser, VersionedPart } from "./slot-parser.js";
import { type FilledSlot, ROW_SLOT_COUNT, type RowSlots } from "./slot.js";
import { type Cursor, rangesBetween, type Segment, startOf } from "../../workers/segments.js";

/** All that the flush coordinator reacts to. It handles one message at a time. */
type CoordinatorMessage =
  | { kind: "slot"; filled: FilledSlot; firstPart: Promise<VersionedPart>; caughtUp: boolean }
  | { kind: "tick" } // A deadline may have passed.
  | { kind: "retry-waiting"; reply: Reply<void> } // A table that waits may be ready.
  | { kind: "finish" }; // Commit what came before this message, and end.

/** A task that has caught up commits at once, but no more often than this. */
const LEAST_COMMIT_GAP_MS = 50;

const UNORDERED_TRUNCATE =
  "the source table was truncated, but its events lie in several partitions, so which of them came before is not known.";
const SKIP_TRUNCATE =
  "Set db.truncate.enabled=false to skip it, and remove the old rows yourself or take a new snapshot. " +
  "To follow truncates, give each table one topic with one partition.";

interface Neighbours {
  scope: Scope;
  slots: RowSlots;
  parser: SlotParser;
  writer: Mailbox<WriterMessage>;
  destination: Pick<Destination, "tableOf" | "version">;
  /** How many partitions a topic's table is loaded from, by all tasks together. */
  partitionsInto: (topic: string) => number;
  delivery: Delivery;
  progress: Progress;
  strategy: WriteStrategy;
  lettersAhead: LettersAhead;
  deadLetterTopic: DeadLetterTopic | undefined;
}

export class FlushCoordinator {
  readonly mailbox: Mailbox<CoordinatorMessage>;
  private readonly clock = new CommitClock(() => this.mailbox.offer({ kind: "tick" }));
  /** These describe the open transaction. */
  private ranges = new Map<string, OffsetRange>();
  private tally = new RowTally();

  constructor(
    private readonly config: Pick<SinkConfig, "flushIntervalMs" | "tolerance" | "name" | "origin">,
    private readonly neighbours: Neighbours,
  ) {
    this.mailbox = new Mailbox(ROW_SLOT_COUNT + 3, neighbours.scope.signal);
  }

  async run(): Promise<void> {
    try {
      for (;;) {
        const message = await this.mailbox.receive();
        if (message.kind === "finish") break;
        if (message.kind === "slot") await this.load(message);
        if (message.kind === "retry-waiting") message.reply(await this.retryWaiting());
        if (this.clock.isDue) await this.commit();
      }
      await this.finish();
    } finally {
      this.clock.stop();
    }
  }

  private async load({ filled, firstPart, caughtUp }: CoordinatorMessage & { kind: "slot" }): Promise<void> {
    const { slots, parser, strategy } = this.neighbours;
    const { slot, segments } = filled;
    let rowBytes = 0;
    let from = startOf(segments, 0);
    let verdict: Verdict | undefined;
    for (let part = await firstPart; ; part = await parser.encode(filled, from, verdict)) {
      slot.output = part.output;
      if (parser.isOutdated(part)) continue;
      rowBytes += part.rowBytes;
      if (strategy.batchLimit.isExceededBy(part.rowCount)) await this.commit();
      strategy.batchLimit.add(part.rowCount);
      this.clock.dueWithin(this.config.flushIntervalMs);
      await this.loadPart(filled, from, part);
      from = part.next;
      if (from.segment === segments.length) break;
      verdict = part.awaited && (await this.meet(filled, from, part.awaited));
    }
    slots.noteExpansion(slot, rowBytes);
    slots.release(slot);
    if (caughtUp) this.clock.dueAfterGap(LEAST_COMMIT_GAP_MS);
  }

  /** Does for a record what no COPY can. Without a verdict, the record is to be encoded again. */
  private async meet(
    filled: FilledSlot,
    from: Cursor,
    { need, ...place }: RecordPlace & { need: Need },
  ): Promise<Verdict | undefined> {
    const { parser, destination, partitionsInto } = this.neighbours;
    const { topic } = filled.segments[place.segment]!;
    if (need === "truncate") {
      if (partitionsInto(topic) > 1)
        await this.stopAt(filled.segments, { ...place, cause: UNORDERED_TRUNCATE }, SKIP_TRUNCATE);
      if (!(await this.ask<boolean>((reply) => ({ kind: "truncate", topic, reply }))))
        await this.startOver("A table has to wait.");
      return { ...place, complaint: undefined };
    }
    // What came before is committed first, so that it is never read again and meets a table that has changed since.
    await this.commit();
    const [record] = await parser.extract(filled, from, [place]);
    const { version } = destination;
    const evolution = await this.ask<Evolution>((reply) => ({ kind: "evolve", record: record!, reply }));
    if (evolution.kind === "bad") return { ...place, complaint: evolution };
    if (evolution.kind === "waiting") await this.startOver("A table has to wait.");
    assert(destination.version > version, "A record that needs a change must bring one about.");
    return undefined;
  }

  private async retryWaiting(): Promise<void> {
    await this.commit();
    if (await this.ask<boolean>((reply) => ({ kind: "retry-waiting", reply })))
      await this.startOver("A table that waited is ready.");
  }

  private async startOver(reason: string): Promise<never> {
    await this.finish();
    throw new Rewind(reason);
  }

  private async loadPart(filled: FilledSlot, from: Cursor, part: Part): Promise<void> {
    const { segments } = filled;
    const refused = await this.write(part);
    const rejections = [...part.rejections, ...refused].sort(
      (a, b) => a.segment - b.segment || a.offset - b.offset,
    );
    const [first] = rejections;
    const stopsAt = this.config.tolerance === "none" ? first : undefined;
    const ranges = rangesBetween(segments, from, stopsAt ?? part.next);
    await this.reconcileLetters(filled, from, ranges, rejections);
    this.cover(ranges);
    if (stopsAt) {
      // A notice may be what explains the refusal.
      for (const notice of part.notices.values()) this.neighbours.progress.tell(notice);
      return await this.stopAt(
        segments,
        stopsAt,
        skipAdvice(this.config, segments[stopsAt.segment]!, stopsAt.offset),
      );
    }
    if (first) {
      const records = await this.neighbours.parser.extract(filled, from, rejections);
      assert(records.length === rejections.length, "A rejected record must be in its slot.");
      const letters = rejections.map(({ segment, column, cause }, i) => {
        return { record: records[i]!, topicId: segments[segment]!.topicId, column, cause };
      });
      await this.ask<void>((reply) => ({ kind: "dead-letter", letters, reply }));
      await this.neighbours.deadLetterTopic?.add(letters);
      this.tally.firstComplaint ??= describe(segments, first);
    }
    const { destination, partitionsInto, progress } = this.neighbours;
    for (const topic of part.keylessTopics)
      if (partitionsInto(topic) > 1) progress.tell(notices.keyless(destination.tableOf(topic).table, topic));
    this.tally.add(part, refused, ({ segment }) => destination.tableOf(segments[segment]!.topic).name);
  }

  /** A message that is read again and loaded must lose its dead letter, or a replay would load it a second time. */
  private async reconcileLetters(
    filled: FilledSlot,
    from: Cursor,
    ranges: OffsetRange[],
    rejections: Rejection[],
  ): Promise<void> {
    const { lettersAhead, parser } = this.neighbours;
    const places = ranges.flatMap((range, i) =>
      lettersAhead.pass(range).map((offset) => ({ segment: from.segment + i, offset })),
    );
    if (places.length === 0) return;
    const complaints = new Map(
      rejections.map((each) => [`${nameOf(filled.segments[each.segment]!)}@${each.offset}`, each]),
    );
    const partitions = byName(ranges);
    const messages = (await parser.extract(filled, from, places)).map((record) => ({
      record,
      topicId: partitions.get(nameOf(record))!.topicId,
      complaint: complaints.get(`${nameOf(record)}@${record.offset}`),
    }));
    await this.ask<void>((reply) => ({ kind: "reconcile", messages, reply }));
  }

  /** Writes a part's rows. Only a run that is isolating bad rows learns here of those that PostgreSQL refuses. */
  private async write({ runs, index, output, rowBytes }: Part): Promise<RefusedRecord[]> {
    if (runs.length === 0) return [];
    const rows = { runs, index, bytes: new Uint8Array(output, 0, rowBytes) };
    const limit = this.config.tolerance === "none" ? 1 : Infinity;
    return await this.ask<RefusedRecord[]>((reply) => ({ kind: "rows", rows, limit, reply }));
  }

  /** The commit comes first: it keeps all before the message, and shows that no rival's rows caused this. */
  private async stopAt(segments: Segment[], bad: Omit<Rejection, "column">, remedy: string): Promise<never> {
    await this.finish();
    throw new Failure("fatal", `${describe(segments, bad)} ${remedy}`);
  }

  private cover(ranges: OffsetRange[]): void {
    for (const range of ranges) {
      const earlier = this.ranges.get(nameOf(range));
      assert(!earlier || earlier.offset === range.from, "A transaction's offsets must have no hole.");
      this.ranges.set(nameOf(range), { ...range, from: earlier?.from ?? range.from });
    }
  }

  private async commit(): Promise<void> {
    const { scope, delivery, progress, strategy } = this.neighbours;
    const ranges = [...this.ranges.values()];
    if (ranges.length === 0) return;
    const [durable, commitMs] = await this.clock.time(async () => {
      await this.ask<void>((reply) => ({ kind: "seal", ranges, reply }));
      await this.neighbours.deadLetterTopic?.flush();
      if (delivery.beforeCommit) await scope.wait(delivery.beforeCommit(ranges));
      return await this.ask<Durable>((reply) => ({ kind: "commit", ranges, reply }));
    });
    await scope.wait(Promise.resolve(delivery.afterCommit?.(durable)));
    progress.committed(durable, this.tally, commitMs);
    strategy.committed(this.tally.refusedRows);
    this.ranges = new Map();
    this.tally = new RowTally();
  }

  private async finish(): Promise<void> {
    const { scope, delivery } = this.neighbours;
    await this.commit();
    if (delivery.finish) await scope.wait(delivery.finish());
  }

  private ask<T>(compose: (reply: Reply<T>) => WriterMessage): Promise<T> {
    return this.neighbours.scope.ask(this.neighbours.writer, compose);
  }
}

function describe(segments: Segment[], { segment, offset, cause }: Omit<Rejection, "column">): string {
  return `${nameOf(segments[segment]!)} at offset ${offset}: ${cause}`;
}
