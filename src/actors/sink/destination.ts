/** All that one run of a sink task writes to in PostgreSQL, on one connection. A table that cannot take rows waits. */
import { isTemplate } from "../../config/table-template.js";
import { Failure } from "../../core/failure.js";
import { nameOf, type TopicPartition } from "../../core/partitions.js";
import { pause } from "../../core/waiting.js";
import type { KafkaRecord } from "../../kafka/consumer/record-page.js";
import type { Connection } from "../../postgres/connection.js";
import type { Complaint } from "../../postgres/dead-letters.js";
import { KeyChanged } from "../../postgres/key-change.js";
import { findTable } from "../../postgres/table-name.js";
import { emptyTable, findReferringRows } from "../../postgres/truncate.js";
import type { SinkContext } from "./context.js";
import { SinkTable } from "./sink-table.js";
import { byTable } from "./tables.js";
import { holdsBack, type Obstacle, type WaitingTable } from "./waiting-table.js";

export type Evolution = { kind: "ready" | "waiting" } | ({ kind: "bad" } & Complaint);

/** Most sessions that are in the way of a change are soon done. */
const LOCK_ATTEMPTS = 4;
const LOCK_RETRY_MS = 150;

type Context = Pick<SinkContext, "config" | "progress">;

export class Destination {
  /** The tables that take rows, with their partitions. */
  readonly tables = new Map<SinkTable, TopicPartition[]>();
  /** Rises whenever a table changes, which outdates the rows that were encoded before. */
  version = 0;
  private readonly byTopic = new Map<string, SinkTable>();

  static async open(context: Context, db: Connection, partitions: TopicPartition[]): Promise<Destination> {
    const { config, progress } = context;
    const destination = new Destination(db, context);
    const waiting = new Map<string, WaitingTable>();
    for (const [name, own] of byTable(config, partitions)) {
      const topics = [...new Set(own.map(({ topic }) => topic))];
      const { table, wait } = await destination.admit(name, topics);
      if (wait) waiting.set(name, wait);
      const read = own.filter((partition) => !wait || !holdsBack(wait, partition));
      if (!table || (wait && read.length === 0)) continue;
      destination.tables.set(table, read);
      for (const topic of topics) destination.byTopic.set(topic, table);
    }
    progress.setWaiting(waiting);
    return destination;
  }

  private constructor(
    readonly db: Connection,
    private readonly context: Context,
  ) {}

  tableOf(topic: string): SinkTable {
    return this.byTopic.get(topic)!;
  }

  /** Makes room for a record in its table. Call it outside a transaction. After `waiting`, the run must end. */
  async evolve(record: KafkaRecord): Promise<Evolution> {
    const { progress } = this.context;
    const table = this.tableOf(record.topic);
    const { shape } = table.table;
    for (let attempt = 1; ; attempt++) {
      const outcome = await this.orFailure(table.evolve(record));
      if (table.table.shape !== shape) this.version++;
      if (!(outcome instanceof Failure)) return outcome ? { ...outcome, kind: "bad" } : { kind: "ready" };
      if (outcome.kind === "outage" && attempt < LOCK_ATTEMPTS) {
        await pause(LOCK_RETRY_MS, this.db.lost);
        continue;
      }
      const earlier = progress.waiting.get(table.typedName)?.obstacle;
      const partitions = [...(earlier?.kind === "key" ? earlier.partitions : []), nameOf(record)].sort();
      this.hold(
        table,
        outcome,
        outcome instanceof KeyChanged ? { kind: "key", record, partitions } : { kind: "change", record },
      );
      return { kind: "waiting" };
    }
  }

  /** Empties a table in the open transaction. After false, the table waits and the run must end. */
  async truncate(table: SinkTable): Promise<boolean> {
    const cause = await findReferringRows(this.db, table.table, this.context.config.database);
    if (cause) this.hold(table, cause, { kind: "truncate" });
    else await emptyTable(this.db, table.table);
    return !cause;
  }

  /** Leaves out a table whose rows have failed the transaction. The run must end. */
  suspend(table: SinkTable, cause: Failure): void {
    const retryAtMs = performance.now() + this.context.progress.nextSuspensionMs(table.name);
    this.hold(table, cause, { kind: "rows", retryAtMs });
  }

  /** Whether any waiting table could now take rows. Call it outside a transaction. */
  async retryWaiting(): Promise<boolean> {
    const { progress } = this.context;
    const waiting = new Map(progress.waiting);
    for (const [name, { topics }] of waiting) {
      const { wait } = await this.admit(name, topics);
      if (!wait) return true;
      waiting.set(name, wait);
    }
    progress.setWaiting(waiting);
    return false;
  }

  private hold(table: SinkTable, cause: Failure, obstacle: Obstacle): void {
    const { progress } = this.context;
    const topics = [...this.byTopic].flatMap(([topic, own]) => (own === table ? [topic] : []));
    progress.setWaiting(new Map(progress.waiting).set(table.typedName, { topics, cause, obstacle }));
  }

  /** With both a table and a wait, the partitions that the wait does not hold back may be read. */
  private async admit(name: string, topics: string[]): Promise<{ table?: SinkTable; wait?: WaitingTable }> {
    const { db } = this;
    const { config, progress } = this.context;
    const earlier = progress.waiting.get(name);
    const obstacle = earlier?.obstacle;
    if (obstacle?.kind === "rows" && performance.now() < obstacle.retryAtMs)
      return { wait: { ...earlier!, topics } };
    const table = await this.orFailure(SinkTable.open(db, config, name, (notice) => progress.tell(notice)));
    if (table instanceof SinkTable) {
      const cause = obstacle && (await this.orFailure(this.tryPast(obstacle, table)));
      return cause instanceof Failure ? { table, wait: { topics, cause, obstacle } } : { table };
    }
    // What can never work fails at the start. A table of one topic among many may yet be made, or come later.
    const mayWait = isTemplate(config.table) && table.kind === "mistake";
    if (!mayWait || (!progress.hasStarted && (await findTable(db, config.schema, name)))) throw table;
    const forAll: Obstacle | undefined = obstacle?.kind === "key" ? undefined : obstacle;
    return { wait: { topics, cause: table, obstacle: forAll } };
  }

  /** Throws or returns a Failure if the obstacle is still there. */
  private async tryPast(obstacle: Obstacle, table: SinkTable): Promise<Failure | undefined> {
    if (obstacle.kind === "truncate")
      return await findReferringRows(this.db, table.table, this.context.config.database);
    if (obstacle.kind === "key") await table.requireKey(obstacle.record);
    if (obstacle.kind === "change") await table.evolve(obstacle.record);
    return undefined;
  }

  /** A failure that leaves the connection usable concerns only the table at hand. */
  private orFailure<T>(work: Promise<T>): Promise<T | Failure> {
    return work.catch((error: unknown) => {
      if (error instanceof Failure && !this.db.lost.aborted) return error;
      throw error;
    });
  }
}
