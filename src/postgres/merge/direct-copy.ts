/**
 * Copies batches straight into the sink table while their keys are new, as in a snapshot. The key's unique index
 * is the judge: a batch that it refuses is rolled back, and merged instead.
 */
import type { Column } from "../catalog.js";
import type { Connection } from "../connection.js";
import { type Batch, type CopyFormat, copyRows, copyStatements } from "../copy-rows.js";
import { blameRows, RowsRefused } from "../errors.js";
import { plainRows } from "./plain-rows.js";
import type { MergePlan } from "./plan.js";
import type { Staging } from "./staging.js";
import { resolvesConflicts } from "./statements.js";

const SAVEPOINT = "SAVEPOINT penstock_direct";
/** Past 64 subtransactions in a transaction, every session's snapshots get slower. */
const MOST_SAVEPOINTS = 48;
const LEAST_BATCH_BYTES = 32 << 10;

/**
 * A refusal leaves dead rows and an error in the server's log, so this many bytes are merged after it. Each refusal
 * doubles the number, and rows that go in directly wear it down.
 */
const BACKOFF_BYTES = { least: 16 << 20, most: 1 << 30, perDirectByte: 0.25 };

const TRANSACTION_TIME = /^(now\(\)|CURRENT_(TIMESTAMP|DATE)|LOCALTIMESTAMP)$/;

/** Whether an attempt that is rolled back leaves no trace of the default, as it would in a sequence. */
function hasPureDefault({ generated, defaultSql, constantDefault }: Column): boolean {
  return generated || defaultSql === null || constantDefault !== null || TRANSACTION_TIME.test(defaultSql);
}

export class DirectCopy {
  private readonly columns: string[];
  private readonly copySql: Record<CopyFormat, string>;
  private expectsNewKeys = false;
  private backoffBytes = BACKOFF_BYTES.least;
  private bytesUntilRetry = 0;

  /** Undefined where a COPY of new keys could differ from their merge. */
  static for(db: Connection, plan: MergePlan): DirectCopy | undefined {
    const { rules, keys, table } = plan;
    const isSame =
      resolvesConflicts(plan) &&
      !rules.hasTriggersOrRules &&
      keys.every((key) => rules.notNull.includes(key)) &&
      table.unlisted.every(hasPureDefault);
    return isSame ? new DirectCopy(db, plan) : undefined;
  }

  private constructor(
    private readonly db: Connection,
    private readonly plan: MergePlan,
  ) {
    this.columns = plan.table.columns.map(({ name }) => name);
    this.copySql = copyStatements(plan.table, this.columns);
  }

  /** Returns whether the batch is in the table. If not, none of it is. */
  async attempt(batch: Batch): Promise<boolean> {
    const { db } = this;
    if (!this.expectsNewKeys || !this.isWorthTrying(batch)) return false;
    const chunks = plainRows(this.plan, batch);
    if (!chunks) return false;
    db.savepointCount++;
    await db.query(SAVEPOINT);
    try {
      await copyRows(db, this.copySql, { format: batch.format, chunks });
    } catch (error) {
      // If a row is bad, the merge says so.
      if (!(blameRows(error, this.columns) instanceof RowsRefused)) throw error;
      await db.query(`ROLLBACK TO ${SAVEPOINT}; RELEASE ${SAVEPOINT}`);
      this.expectsNewKeys = false;
      this.bytesUntilRetry = this.backoffBytes;
      this.backoffBytes = Math.min(BACKOFF_BYTES.most, 2 * this.backoffBytes);
      return false;
    }
    await db.query(`RELEASE ${SAVEPOINT}`);
    const relief = BACKOFF_BYTES.perDirectByte * batch.byteLength;
    this.backoffBytes = Math.max(BACKOFF_BYTES.least, this.backoffBytes - relief);
    return true;
  }

  /** Predicts the next batch from one that is staged and not yet merged. So a stream of updates is never tried. */
  async learnFrom(batch: Batch, staging: Staging): Promise<void> {
    this.bytesUntilRetry -= batch.byteLength;
    if (this.bytesUntilRetry <= 0 && this.isWorthTrying(batch))
      this.expectsNewKeys = await staging.startsWithNewKeys();
  }

  private isWorthTrying({ byteLength }: Batch): boolean {
    return byteLength >= LEAST_BATCH_BYTES && this.db.savepointCount < MOST_SAVEPOINTS;
  }
}
