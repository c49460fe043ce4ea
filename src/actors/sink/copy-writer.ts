/** Owns a task's connection and its open transaction. Any failure ends the run, which rolls it back. */
import { Failure } from "../../core/failure.js";
import { groupBy } from "../../core/group-by.js";
import type { OffsetRange } from "../../core/partitions.js";
import type { KafkaRecord } from "../../kafka/consumer/record-page.js";
import { readShapes } from "../../postgres/catalog.js";
import type { DeadLetter } from "../../postgres/dead-letters.js";
import { checkDeferred } from "../../postgres/loader.js";
import { type PartitionLocks, takeTurns } from "../../postgres/partition-locks.js";
import type { RereadMessage } from "../../postgres/reread-letters.js";
import { Rewind } from "../error-policy.js";
import { Mailbox } from "../mailbox.js";
import type { Reply } from "../scope.js";
import type { Destination, Evolution } from "./destination.js";
import { loadRuns, type RefusedRecord, type RunBytes } from "./load-runs.js";
import type { SinkTable } from "./sink-table.js";
import { isOfOneTable } from "./waiting-table.js";

/** What the COPY writer does within a transaction, which the first of these begins. */
type WriteMessage =
  | { kind: "rows"; rows: RunBytes; limit: number; reply: Reply<RefusedRecord[]> } // The reply frees their memory.
  | { kind: "truncate"; topic: string; reply: Reply<boolean> } // False if the table has to wait.
  | { kind: "dead-letter"; letters: DeadLetter[]; reply: Reply<void> }
  | { kind: "reconcile"; messages: RereadMessage[]; reply: Reply<void> } // With their earlier dead letters.
  | { kind: "seal"; ranges: OffsetRange[]; reply: Reply<void> } // After this, only an outage can fail.
  | { kind: "commit"; ranges: OffsetRange[]; reply: Reply<Durable> };

/** All that it can be asked to do, one message at a time. The last two come between transactions. */
export type WriterMessage =
  | WriteMessage
  | { kind: "evolve"; record: KafkaRecord; reply: Reply<Evolution> }
  | { kind: "retry-waiting"; reply: Reply<boolean> };

declare const durable: unique symbol;

/** Offsets whose rows PostgreSQL has committed. Only the writer makes one. */
export type Durable = OffsetRange[] & { [durable]: true };

export class CopyWriter {
  readonly mailbox: Mailbox<WriterMessage>;
  private readonly byName: Map<string, SinkTable>;
  private inTransaction = false;
  /** The table that is being written to, whose COPY may be open. A connection has room for one. */
  private current: SinkTable | undefined;

  constructor(
    private readonly destination: Destination,
    private readonly locks: PartitionLocks,
    private readonly writesAlone: () => boolean,
    signal: AbortSignal,
  ) {
    this.mailbox = new Mailbox(1, signal);
    this.byName = new Map(Array.from(destination.tables.keys(), (table) => [table.name, table]));
  }

  async run(): Promise<never> {
    for (;;) {
      const message = await this.mailbox.receive();
      if (message.kind === "evolve") message.reply(await this.destination.evolve(message.record));
      else if (message.kind === "retry-waiting") message.reply(await this.destination.retryWaiting());
      else await this.write(message).catch((error: unknown) => this.fail(error));
    }
  }

  /** One table's trouble must not hold up the others. */
  private fail(error: unknown): never {
    const { destination, current } = this;
    if (!current || destination.tables.size === 1 || destination.db.lost.aborted) throw error;
    if (!(error instanceof Failure) || !isOfOneTable(error)) throw error;
    destination.suspend(current, error);
    throw new Rewind("A table has to wait.");
  }

  private async write(message: WriteMessage): Promise<void> {
    const { destination } = this;
    if (!this.inTransaction) await this.begin();
    if (message.kind !== "rows") await this.turnTo(undefined);
    switch (message.kind) {
      case "rows":
        return message.reply(
          await loadRuns(
            message.rows,
            message.limit,
            async ({ layout }) => (await this.turnTo(this.byName.get(layout.table)!)).loader,
          ),
        );
      case "truncate":
        return message.reply(
          await destination.truncate(await this.turnTo(destination.tableOf(message.topic))),
        );
      case "dead-letter":
        for (const [table, letters] of groupBy(message.letters, ({ record }) =>
          destination.tableOf(record.topic),
        ))
          await table.deadLetters.add(letters);
        return message.reply();
      case "reconcile":
        for (const [table, messages] of groupBy(message.messages, ({ record }) =>
          destination.tableOf(record.topic),
        ))
          await table.deadLetters.reread.reconcile(messages);
        return message.reply();
      case "seal":
        return message.reply(await this.seal(message.ranges));
      case "commit":
        return message.reply(await this.commit(message.ranges));
    }
  }

  private async turnTo<Next extends SinkTable | undefined>(table: Next): Promise<Next> {
    if (table !== this.current) await this.current?.loader.settle();
    this.current = table;
    return table;
  }

  private async begin(): Promise<void> {
    const { db } = this.destination;
    const tables = [...this.byName.values()];
    await db.begin();
    if (!(await this.locks.take())) throw new Rewind("Another task is loading the same partitions.");
    await takeTurns(
      db,
      tables.map(({ table }) => table),
      this.writesAlone(),
    );
    for (const { loader } of tables) await loader.begin();
    this.inTransaction = true;
  }

  private async seal(ranges: OffsetRange[]): Promise<void> {
    const { destination } = this;
    await checkDeferred(destination.db);
    const touched = [...groupBy(ranges, ({ topic }) => destination.tableOf(topic))];
    // The rows' locks keep their tables as they are now until the commit.
    const shapes = await readShapes(
      destination.db,
      touched.map(([{ table }]) => table),
    );
    for (const [i, [{ table, name, loader, state }, own]] of touched.entries()) {
      if (shapes[i] !== table.shape || !(await loader.hasCurrentRules()))
        throw new Rewind(`The definition of ${name} changed.`);
      if (state && !(await state.advance(own))) throw new Rewind("Someone else moved a stored offset first.");
    }
  }

  private async commit(ranges: OffsetRange[]): Promise<Durable> {
    try {
      await this.destination.db.commit();
    } catch (error) {
      if (!(error instanceof Failure) || !this.destination.db.lost.aborted) throw error;
      throw new Failure("outage", `The outcome of a commit is unknown. ${error.message}`);
    }
    this.inTransaction = false;
    return ranges as Durable;
  }
}
