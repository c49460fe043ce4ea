/** The actor that sends a task's batches in order, and moves its offsets over what Kafka has acknowledged. */
import type { SourceConfig } from "../../config/source.js";
import { Failure } from "../../core/failure.js";
import type { Change } from "../../files/file-table.js";
import type { Piece } from "../../files/tail.js";
import type { Producer } from "../../kafka/producer/producer.js";
import type { OffsetChange } from "../../offsets/connect-form.js";
import type { OffsetStore } from "../../offsets/store.js";
import { CommitClock } from "../commit-clock.js";
import { Tally } from "../health.js";
import { Mailbox } from "../mailbox.js";
import type { Scope } from "../scope.js";
import { type Slot, SLOT_COUNT, type SlotPool } from "../slot-pool.js";
import { addCounters } from "../task.js";
import type { Encoded } from "../../workers/encode-slot.js";
import type { Progress } from "./progress.js";
import type { SendWindow } from "./send-window.js";

/** All that the publisher can be told. It handles one message at a time. */
export type PublisherMessage =
  | { kind: "slot"; slot: Slot; pieces: Piece[]; encoded: Promise<Encoded> }
  | { kind: "note"; changes: Change[]; lostBytes: number } // Files have come, gone or been renamed.
  | { kind: "idle" } // There is nothing more to read just now.
  | { kind: "tick" } // A deadline may have passed.
  | { kind: "started" } // Store the first notes now, which shows that the settings work.
  | { kind: "backlog-read"; unreadable: string[] } // All else that was there at the start came before this.
  | { kind: "finish" };

/** The least time between commits while the reader is idle. Readers see a transaction's events only after its commit. */
const IDLE_GAP_MS = { exactlyOnce: 50, atLeastOnce: 250 };

interface Neighbours {
  scope: Scope;
  slots: SlotPool;
  window: SendWindow;
  producer: Producer;
  store: OffsetStore;
  progress: Progress;
}

export class Publisher {
  readonly mailbox: Mailbox<PublisherMessage>;
  private readonly clock = new CommitClock(() => this.mailbox.offer({ kind: "tick" }));
  /** These describe what the next commit will cover. */
  private readonly changes = new Map<string, Change>();
  private tally = new Tally();
  private isOpen = false;

  constructor(
    private readonly config: SourceConfig,
    private readonly neighbours: Neighbours,
  ) {
    this.mailbox = new Mailbox(4 * SLOT_COUNT, neighbours.scope.signal);
  }

  async run(): Promise<void> {
    const { progress } = this.neighbours;
    const idleGapMs = IDLE_GAP_MS[this.config.exactlyOnce ? "exactlyOnce" : "atLeastOnce"];
    try {
      for (;;) {
        const message = await this.mailbox.receive();
        switch (message.kind) {
          case "slot":
            await this.publish(message);
            break;
          case "note":
            this.hold(message.changes);
            this.tally.counters.lostBytes += message.lostBytes;
            break;
          case "idle":
            if (this.isOpen) this.clock.dueAfterGap(idleGapMs);
            break;
          case "tick":
            break;
          case "started":
            await this.commit();
            progress.hasStarted = true;
            break;
          case "backlog-read":
            await this.commit();
            progress.recover();
            progress.unreadable = message.unreadable;
            progress.setCaughtUp(true);
            break;
          case "finish":
            return await this.commit();
        }
        if (this.clock.isDue) await this.commit();
      }
    } finally {
      this.clock.stop();
    }
  }

  private async publish({ slot, pieces, encoded }: PublisherMessage & { kind: "slot" }): Promise<void> {
    const { scope, slots, window, producer, progress } = this.neighbours;
    const { memory, batches, events, bytes, deadLetters, firstComplaint, stoppedAt } = await scope
      .wait(encoded)
      .catch(async (error: unknown) => {
        // What has been sent is committed first, so that an outage of the registry repeats nothing.
        if (!scope.signal.aborted) await this.commit();
        throw error;
      });
    slot.output = memory;
    this.hold(pieces.slice(0, stoppedAt?.piece).flatMap((piece) => piece.changes));
    if (stoppedAt) this.hold(pieces[stoppedAt.piece]!.changesUpTo(stoppedAt.at));
    addCounters(this.tally.counters, { messages: events + deadLetters, bytes, deadLetters });
    const sends = batches.map(({ start, end, ...to }) =>
      producer.send(to, Buffer.from(memory, start, end - start)),
    );
    for (const { topic } of batches) progress.sentTo(topic);
    scope.spawn(
      Promise.all(sends).then(() => {
        window.acknowledge(slot.input.length);
        slots.release(slot);
      }),
    );
    if (!stoppedAt) return void (this.tally.firstComplaint ??= firstComplaint);
    await this.commit();
    throw new Failure(
      "fatal",
      `${firstComplaint} To send bad events to a dead-letter topic and go on, set errors.tolerance=all and errors.deadletterqueue.topic.name.`,
    );
  }

  private hold(changes: Change[]): void {
    if (!this.isOpen && this.config.exactlyOnce) this.neighbours.producer.begin();
    this.isOpen = true;
    for (const change of changes) this.changes.set(JSON.stringify(change.partition), change);
    this.clock.dueWithin(this.config.flushIntervalMs);
  }

  private async commit(): Promise<void> {
    if (!this.isOpen) return;
    const { progress } = this.neighbours;
    const changes = [...this.changes.values()];
    const [, commitMs] = await this.clock.time(() => this.store(changes));
    progress.committed(changes, this.tally, commitMs);
    this.changes.clear();
    this.tally = new Tally();
    this.isOpen = false;
  }

  /** Offsets become durable with the events, or after them. */
  private async store(changes: Change[]): Promise<void> {
    const { scope, producer, store } = this.neighbours;
    const entries = changes.map(({ partition, offset }) => ({ partition, offset }) as OffsetChange);
    if (this.config.exactlyOnce) {
      await store.write(entries, producer);
      await producer.commit();
    } else {
      await producer.flush();
      await scope.wait(store.write(entries));
    }
  }
}
