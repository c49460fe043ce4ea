/** Puts encoded rows into the sink table, within a transaction that someone else begins and ends. */
import type { Table } from "./catalog.js";
import type { Connection, CopyStream } from "./connection.js";
import { BINARY_HEADER, BINARY_TRAILER, type CopyFormat, copyStatements, framed } from "./copy-rows.js";
import { blameRows, RowsRefused, SqlState } from "./errors.js";
import { Merger } from "./merge/merger.js";
import type { MergePlan } from "./merge/plan.js";
import type { LostValues } from "./merge/staging.js";
import { ruleOutSequences } from "./sequences.js";
import { qualified } from "./table-name.js";

export type { CopyFormat };

/** The columns that some rows hold, in order. */
export interface RowLayout {
  /** Equal for equal layouts of one table as it is at one time. */
  id: string;
  /** As `displayName` gives it. */
  table: string;
  columns: string[];
  keys: string[];
  /** Whether each row ends with its marks. */
  marksAbsent: boolean;
}

export interface Rows {
  bytes: Uint8Array;
  format: CopyFormat;
  /** Whether the marks of any are not NULL. */
  hasMarks: boolean;
}

/** Rows, with the place at which each ends. */
export interface IndexedRows extends Rows {
  ends: ArrayLike<number>;
}

export interface Refusal {
  row: number;
  column: string | null;
  cause: string;
}

interface RefusedRow {
  row: number;
  error: RowsRefused;
}

const NOTHING_TO_KEEP =
  " If a change event left the value out as unchanged, there is no row to keep it from, as after a changed key. " +
  "Drop the column's NOT NULL to load the row without it. To have such values sent, give the source table REPLICA IDENTITY FULL.";

const SAVEPOINT = "SAVEPOINT penstock";

/** The rows sent at once are this many times the run of good ones before the last refusal. */
const WINDOW_GROWTH = 4;
const LEAST_WINDOW_ROWS = 16;

interface LoaderOptions {
  /** With no plan for merging, rows are copied straight into the table. */
  merge?: MergePlan | undefined;
  onLostValues?: ((lost: LostValues) => void) | undefined;
  /** What rows that are not merged hold after the table's listed columns. */
  extras?: string[];
}

/** Runs now the checks that would wait for COMMIT, and from here on after each COPY. A refusal is RowsRefused. */
export async function checkDeferred(db: Connection): Promise<void> {
  await db.query("SET CONSTRAINTS ALL IMMEDIATE").catch((error: unknown) => {
    throw blameRows(error, []);
  });
}

export class Loader {
  private readonly merger: Merger | undefined;
  private readonly copySql: Record<CopyFormat, string>;
  private readonly columnNames: string[];
  private copy: { stream: CopyStream; format: CopyFormat } | undefined;
  /** COPY cannot be told that rows have no column at all. Each such row is a line end alone. */
  private readonly takesOnlyDefaults: boolean;
  /** What an isolation's next attempt must first do about the one before. */
  private beforeAttempt = "";

  constructor(
    private readonly db: Connection,
    private readonly table: Table,
    { merge, onLostValues, extras = [] }: LoaderOptions = {},
  ) {
    this.merger = merge && new Merger(db, merge, onLostValues);
    this.columnNames = table.columns.map(({ name }) => name);
    const copied = [...this.columnNames, ...extras];
    this.takesOnlyDefaults = copied.length === 0;
    this.copySql = this.merger?.staging.copySql ?? copyStatements(table, copied);
  }

  /** Call it first in each transaction. */
  async begin(): Promise<void> {
    await this.merger?.begin();
  }

  /** Adds rows to an open COPY or a merge's queue. A refusal, now or later, is RowsRefused and ends the transaction. */
  async append(rows: Rows): Promise<void> {
    if (this.merger) return this.blaming(this.merger.queue.add(rows));
    const { bytes, format } = rows;
    if (this.takesOnlyDefaults) return this.blaming(this.db.query(this.insertDefaults(bytes.length)));
    if (this.copy?.format !== format) await this.settle();
    if (!this.copy) {
      this.copy = { stream: this.db.copy(this.copySql[format]), format };
      if (format === "binary") await this.blaming(this.copy.stream.write(BINARY_HEADER));
    }
    await this.blaming(this.copy.stream.write(bytes));
  }

  /** Waits until all appended rows are in the table, and other statements can run. */
  async settle(): Promise<void> {
    if (this.merger) return this.blaming(this.merger.queue.drain());
    const { copy } = this;
    this.copy = undefined;
    if (!copy) return;
    if (copy.format === "binary") await this.blaming(copy.stream.write(BINARY_TRAILER));
    await this.blaming(copy.stream.end());
  }

  async hasCurrentRules(): Promise<boolean> {
    return (await this.merger?.staging.isCurrent()) ?? true;
  }

  async dropStaging(): Promise<void> {
    await this.merger?.dropStaging();
  }

  /**
   * Loads the rows that PostgreSQL takes and returns the others, as if they came one by one.
   * After `limit` refusals it loads no further row.
   */
  async isolate(rows: IndexedRows, limit: number): Promise<Refusal[]> {
    await this.settle();
    await checkDeferred(this.db);
    this.beforeAttempt = SAVEPOINT;
    const refusals: RefusedRow[] = [];
    const count = rows.ends.length;
    for (let next = 0, windowRows = count; next < count && refusals.length < limit;) {
      const end = Math.min(count, next + windowRows);
      const refusal = await this.loadUntilRefusal(rows, next, end);
      windowRows = Math.max(LEAST_WINDOW_ROWS, WINDOW_GROWTH * ((refusal?.row ?? end) - next));
      next = refusal ? refusal.row + 1 : end;
      if (refusal) refusals.push(refusal);
    }
    await this.db.query(`${this.beforeAttempt}; RELEASE ${SAVEPOINT}`);
    await ruleOutSequences(
      this.db,
      this.table,
      refusals.map(({ error }) => error),
    );
    return refusals.map(({ row, error }) => {
      const mayBeUnchanged = rows.hasMarks && error.fields.code === SqlState.NotNullViolation;
      return {
        row,
        column: error.column ?? null,
        cause: error.message + (mayBeUnchanged ? NOTHING_TO_KEEP : ""),
      };
    });
  }

  /** Loads rows from `start` up to the first that is refused, or up to `end`. */
  private async loadUntilRefusal(
    rows: IndexedRows,
    start: number,
    end: number,
  ): Promise<RefusedRow | undefined> {
    const refused = start < end ? await this.attempt(rows, start, end) : undefined;
    if (!refused) return undefined;
    const named = end - start === 1 ? 0 : refused.row;
    if (named !== undefined && named < end - start) {
      // Checks come in stages, so an earlier row may be bad too. Without it this one might pass.
      const row = start + named;
      const earlier = await this.loadUntilRefusal(rows, start, row);
      return earlier ?? { row, error: refused };
    }
    // Foreign keys, deferred constraints, AFTER triggers and merges name no row.
    const middle = (start + end) >>> 1;
    return (
      (await this.loadUntilRefusal(rows, start, middle)) ?? (await this.loadUntilRefusal(rows, middle, end))
    );
  }

  /** Loads all of the rows, or none. Savepoint commands travel with the COPY, to save round trips. */
  private async attempt(
    { bytes, ends, format, hasMarks }: IndexedRows,
    start: number,
    end: number,
  ): Promise<RowsRefused | undefined> {
    try {
      const some = bytes.subarray(start === 0 ? 0 : ends[start - 1], ends[end - 1]);
      await this.blaming(
        this.takesOnlyDefaults
          ? this.db.query(`${this.beforeAttempt}; ${this.insertDefaults(end - start)}`)
          : this.db.copyAtOnce(`${this.beforeAttempt}; ${this.copySql[format]}`, framed(format, [some])),
      );
      if (this.merger) await this.blaming(this.merger.staging.merge(hasMarks));
      this.beforeAttempt = `RELEASE ${SAVEPOINT}; ${SAVEPOINT}`;
      return undefined;
    } catch (error) {
      if (!(error instanceof RowsRefused)) throw error;
      this.beforeAttempt = `ROLLBACK TO ${SAVEPOINT}`;
      return error;
    }
  }

  private insertDefaults(rowCount: number): string {
    return `INSERT INTO ${qualified(this.table)} SELECT FROM generate_series(1, ${rowCount})`;
  }

  private async blaming(work: Promise<unknown>): Promise<void> {
    try {
      await work;
    } catch (error) {
      throw blameRows(this.merger?.reword(error) ?? error, this.columnNames);
    }
  }
}
