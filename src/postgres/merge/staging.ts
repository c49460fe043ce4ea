/** A temporary table through which upserts and deletes reach the sink table. */
import { isDeepStrictEqual } from "node:util";
import type { Connection } from "../connection.js";
import { type Batch, type CopyFormat, copyRows, copyStatements } from "../copy-rows.js";
import { hasSqlState, ServerError, SqlState } from "../errors.js";
import { qualified, type TableName } from "../table-name.js";
import type { MergePlan } from "./plan.js";
import { readRules } from "./rules.js";
import { extraColumns, MergeStatements } from "./statements.js";

/** New rows that lack a value which their change events left out as unchanged, and the key of one. */
export interface LostValues {
  rows: number;
  key: string;
}

interface StagingOptions {
  /** Without an index on the rows' places, staging takes a third of the time, but each statement reads every row. */
  isIndexed?: boolean;
  onLostValues?: ((lost: LostValues) => void) | undefined;
}

export class Staging {
  /** As in `MergeStatements`. */
  readonly collapses: boolean;
  readonly copySql: Record<CopyFormat, string>;
  private readonly table: TableName;
  private readonly statements: MergeStatements;
  /** Merged rows stay until the commit. This is the last of them. */
  private mergedPlace = 0n;

  constructor(
    private readonly db: Connection,
    private readonly plan: MergePlan,
    private readonly options: StagingOptions = {},
  ) {
    this.statements = new MergeStatements(plan, options.isIndexed);
    this.collapses = this.statements.collapses;
    this.table = this.statements.staging;
    const columns = plan.table.columns.map(({ name }) => name);
    this.copySql = copyStatements(this.table, [...columns, ...extraColumns(plan)]);
  }

  /** Call it in each transaction: behind a pooler, this may be a session that has no such table yet. */
  async begin(): Promise<void> {
    this.mergedPlace = 0n;
    const absent = await this.db.query("SELECT WHERE to_regclass($1) IS NULL", [qualified(this.table)]);
    if (absent.length > 0) await this.db.query(this.statements.create());
  }

  /** Fails if the statements of a merge could never run. Call it in a transaction. */
  async rehearse(): Promise<void> {
    await this.begin();
    await this.db.query(this.statements.explain());
  }

  async add(batch: Batch): Promise<void> {
    await copyRows(this.db, this.copySql, batch);
  }

  /** Whether the first rows staged since the last merge have distinct keys, which the sink table lacks. */
  async startsWithNewKeys(): Promise<boolean> {
    return (await this.db.query(this.statements.sampleKeys(this.mergedPlace))).length > 0;
  }

  /** `isMarked` says whether any row staged since the last merge has marks. */
  async merge(isMarked: boolean): Promise<void> {
    const [last] = await this.db.query<{ place: string; lost: LostValues | null }>(
      this.statements.apply(this.mergedPlace, isMarked),
    );
    this.mergedPlace = BigInt(last!.place);
    if (last!.lost?.rows) this.options.onLostValues?.(last!.lost);
  }

  async drop(): Promise<void> {
    await this.db.query(`DROP TABLE IF EXISTS ${qualified(this.table)}`);
  }

  /** The staging table is nothing that an operator knows, so its one rule is told as the sink table's. */
  reword(error: unknown): unknown {
    if (!hasSqlState(error, SqlState.NotNullViolation) || error.fields.table !== this.table.name)
      return error;
    const message = error.fields.message.replaceAll(this.table.name, () => this.plan.table.name);
    const detail = "A row with NULL in its key could never be updated or deleted.";
    return new ServerError(Object.assign(error.fields, { message, detail }));
  }

  /** False once the sink table's rules have changed, so that rows were judged by old ones. */
  async isCurrent(): Promise<boolean> {
    return isDeepStrictEqual(await readRules(this.db, this.plan.table), this.plan.rules);
  }
}
