/** Loads records that are already in hand, on this thread: for previews, replays and trials, not for speed. */
import { ByteWriter } from "../../core/byte-writer.js";
import { type KafkaRecord, RecordPage } from "../../kafka/consumer/record-page.js";
import type { Connection } from "../../postgres/connection.js";
import type { Complaint } from "../../postgres/dead-letters.js";
import { RowsRefused } from "../../postgres/errors.js";
import type { TableChange } from "../../postgres/evolve.js";
import { isKeyChange, KeyChanged } from "../../postgres/key-change.js";
import type { TableLoader } from "../../postgres/table-loader.js";
import type { Notice } from "../../rows/notices.js";
import { PageEncoder } from "../../rows/page-encoder.js";
import type { RowSettings } from "../../rows/plan.js";
import { RowBatch } from "../../rows/row-batch.js";
import { loadRuns } from "./load-runs.js";

/**
 * `move` is two rows: a delete, then a write under another key. A `truncate` is not carried out. A sink would wait at
 * a record that `needsKey`, rather than call it bad.
 */
export type Fate =
  | { kind: "row" | "unmatched" | "delete" | "move" | "tombstone" | "skipped" | "truncate" }
  | ({ kind: "bad"; needsKey?: true } & Complaint);

/** Makes a change in the open transaction, and returns the loader for the table as it then is. */
export type ChangeTable = (loader: TableLoader, change: TableChange) => Promise<TableLoader>;

const SAVEPOINT = "SAVEPOINT penstock_change";

function newBatch(isIndexed: boolean): RowBatch {
  return new RowBatch(new ByteWriter(new ArrayBuffer(1 << 12)), isIndexed);
}

export class RecordLoader {
  /** By key. */
  readonly notices = new Map<Notice["key"], Notice>();
  private readonly encoder: PageEncoder;
  private readonly page = new RecordPage();

  /** `loader` is replaced whenever a record changes the table. */
  constructor(
    private readonly db: Connection,
    settings: RowSettings,
    public loader: TableLoader,
    private readonly changeTable: ChangeTable,
  ) {
    this.encoder = new PageEncoder({ ...settings, copyFormat: "text" });
  }

  /** Loads the good records in the open transaction, and returns what became of each. */
  async load(records: KafkaRecord[]): Promise<Fate[]> {
    const fates: Fate[] = [];
    while (fates.length < records.length) {
      const batch = newBatch(true);
      let outcome: Fate | TableChange | undefined;
      for (batch.segment = fates.length; batch.segment < records.length; batch.segment++) {
        outcome = await this.encode(records[batch.segment]!, batch);
        if (!("kind" in outcome)) break;
        fates.push(outcome);
      }
      const rows = { ...batch.rows, bytes: batch.out.bytes };
      for (const { segment, column, cause } of await loadRuns(rows, Infinity, () =>
        Promise.resolve(this.loader),
      ))
        fates[segment] = { kind: "bad", column, cause };
      for (const [key, notice] of batch.rows.notices) this.notices.set(key, notice);
      if (outcome && !("kind" in outcome)) fates.push(await this.loadAfter(outcome, records[fates.length]!));
    }
    return fates;
  }

  /** A bad message leaves the table as it was. With `isTrial` its row never stays, though the change does. */
  async loadAfter(change: TableChange, record: KafkaRecord, isTrial = false): Promise<Fate> {
    const { db, loader: before } = this;
    if (isKeyChange(before.table, change)) {
      // No row can be tried, and the user needs the new columns in order to make the key.
      if (isTrial) return { kind: "row" };
      return {
        kind: "bad",
        needsKey: true,
        column: null,
        cause: new KeyChanged(before.table, change).message,
      };
    }
    await db.query(SAVEPOINT);
    let fate: Fate;
    try {
      this.loader = await this.changeTable(before, change);
      const further = await this.changeFor(record);
      fate = further ? await this.loadAfter(further, record, isTrial) : await this.loadOne(record, isTrial);
    } catch (error) {
      if (!(error instanceof RowsRefused)) throw error;
      fate = { kind: "bad", column: error.column ?? null, cause: error.message };
    }
    if (fate.kind === "bad") this.loader = before;
    await db.query(`${fate.kind === "bad" ? `ROLLBACK TO ${SAVEPOINT}; ` : ""}RELEASE ${SAVEPOINT}`);
    return fate;
  }

  /** The change that a record asks of the table, if any. */
  async changeFor(record: KafkaRecord): Promise<TableChange | undefined> {
    const outcome = await this.encode(record, newBatch(false));
    return "kind" in outcome ? undefined : outcome;
  }

  /** What a record would become, as far as can be told without PostgreSQL. */
  async foresee(record: KafkaRecord): Promise<Fate["kind"]> {
    const outcome = await this.encode(record, newBatch(false));
    return "kind" in outcome ? outcome.kind : "row";
  }

  /** Whether a record's row would keep some stored value. `isPartial` says that unlisted columns count. */
  async lacksValues(record: KafkaRecord, isPartial: boolean): Promise<boolean> {
    const batch = newBatch(false);
    const outcome = await this.encode(record, batch);
    // Its row is not known until the table has changed.
    if (!("kind" in outcome)) return true;
    const { length } = this.loader.table.columns;
    return (
      outcome.kind !== "delete" &&
      batch.rows.runs.some(
        ({ hasMarks, layout }) => hasMarks || (isPartial && layout.columns.length < length),
      )
    );
  }

  private async loadOne(record: KafkaRecord, isTrial: boolean): Promise<Fate> {
    if (isTrial) await this.db.query(SAVEPOINT);
    const [fate] = await this.load([record]);
    if (isTrial) await this.db.query(`ROLLBACK TO ${SAVEPOINT}; RELEASE ${SAVEPOINT}`);
    return fate!;
  }

  private async encode(record: KafkaRecord, batch: RowBatch): Promise<Fate | TableChange> {
    const { rows } = batch;
    const before = { ...rows.counters, rowCount: rows.rowCount };
    this.page.hold(record);
    await this.encoder.locate(this.page);
    this.encoder.encode(this.page, this.loader.table, batch, false);
    const { awaited, counters } = rows;
    rows.awaited = undefined;
    if (awaited) return awaited.need === "truncate" ? { kind: "truncate" } : awaited.need;
    const rejection = rows.rejections.pop();
    if (rejection) return { kind: "bad", column: rejection.column, cause: rejection.cause };
    const rose = (counter: keyof typeof counters): boolean => counters[counter] > before[counter];
    if (rows.rowCount === before.rowCount) return { kind: rose("skippedEvents") ? "skipped" : "tombstone" };
    if (rows.rowCount > before.rowCount + 1) return { kind: "move" };
    return { kind: rose("deletes") ? "delete" : rose("unmatched") ? "unmatched" : "row" };
  }
}
