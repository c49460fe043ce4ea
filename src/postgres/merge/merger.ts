/** Applies rows by key, batch by batch, each in the cheapest way that gives the result of applying them one by one. */
import type { Connection } from "../connection.js";
import type { Batch } from "../copy-rows.js";
import { BatchQueue } from "./batch-queue.js";
import { DirectCopy } from "./direct-copy.js";
import type { MergePlan } from "./plan.js";
import { type LostValues, Staging } from "./staging.js";

/**
 * A commit has to wait for the rows that are queued. Where only winners are written, more rows at once mean
 * fewer writes.
 */
const MOST_QUEUED_BYTES = { collapsing: 8 << 20, inRuns: 1 << 20 };

/** Merged rows stay staged until the commit. Reading past this many costs about as much as indexing one. */
const SKIPPED_ROWS_PER_INDEXED = 8;
/** Every commit has to empty the unindexed table, so a sink that has only small batches makes none. */
const LEAST_UNINDEXED_BYTES = 128 << 10;

/** A whole batch is then sorted in memory. */
const RAISE_WORK_MEM = `SELECT set_config('work_mem', '32MB', true)
  WHERE pg_size_bytes(current_setting('work_mem')) < pg_size_bytes('32MB')`;

export class Merger {
  readonly queue: BatchQueue;
  /** For rows that are merged a few at a time. */
  readonly staging: Staging;
  private readonly unindexed: Staging;
  /** What the open transaction has staged there. */
  private unindexedBytes = 0;
  private readonly direct: DirectCopy | undefined;

  constructor(
    private readonly db: Connection,
    plan: MergePlan,
    onLostValues?: (lost: LostValues) => void,
  ) {
    this.staging = new Staging(db, plan, { onLostValues });
    this.unindexed = new Staging(db, plan, { isIndexed: false });
    this.direct = DirectCopy.for(db, plan);
    const mostBytes = MOST_QUEUED_BYTES[this.staging.collapses ? "collapsing" : "inRuns"];
    this.queue = new BatchQueue((batch) => this.write(batch), mostBytes);
  }

  /** Call it first in each transaction. */
  async begin(): Promise<void> {
    this.unindexedBytes = 0;
    await this.staging.begin();
  }

  async dropStaging(): Promise<void> {
    await this.staging.drop();
    await this.unindexed.drop();
  }

  /** As `Staging.reword`. */
  reword(error: unknown): unknown {
    return this.unindexed.reword(this.staging.reword(error));
  }

  private async write(batch: Batch): Promise<void> {
    if (await this.direct?.attempt(batch)) return;
    const staging = await this.stagingFor(batch);
    await staging.add(batch);
    await this.direct?.learnFrom(batch, staging);
    await staging.merge(batch.hasMarks);
  }

  private async stagingFor({ byteLength, hasMarks }: Batch): Promise<Staging> {
    const leastBytes = Math.max(LEAST_UNINDEXED_BYTES, this.unindexedBytes / SKIPPED_ROWS_PER_INDEXED);
    if (!this.staging.collapses || hasMarks || byteLength < leastBytes) return this.staging;
    if (this.unindexedBytes === 0) {
      await this.unindexed.begin();
      await this.db.query(RAISE_WORK_MEM);
    }
    this.unindexedBytes += byteLength;
    return this.unindexed;
  }
}
