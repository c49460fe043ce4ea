/**
 * Gathers the next batch while PostgreSQL merges the last, so that fetching and parsing go on meanwhile. The
 * slower the merges are, the larger the batches get.
 */
import type { Batch } from "../copy-rows.js";
import type { Rows } from "../loader.js";

/** Fewer rows than this wait for more, or for the commit. */
const LEAST_BATCH_BYTES = 256 << 10;

export class BatchQueue {
  private next: Batch | undefined;
  /** A write that fails stays here, for a later call to throw. */
  private writing: { done: Promise<unknown>; byteLength: number } | undefined;

  /** `mostBytes` is for both batches together. */
  constructor(
    private readonly write: (batch: Batch) => Promise<void>,
    private readonly mostBytes: number,
  ) {}

  /** When it resolves, the rows' memory may be used again. The connection is busy until `drain`. */
  async add({ bytes, format, hasMarks }: Rows): Promise<void> {
    if (this.next && this.next.format !== format) await this.writeNext();
    const next = (this.next ??= { format, chunks: [], byteLength: 0, hasMarks });
    // From shared memory, only `fill` is a plain memcpy.
    next.chunks.push(Buffer.allocUnsafe(bytes.length).fill(bytes));
    next.byteLength += bytes.length;
    next.hasMarks ||= hasMarks;
    if (this.writing && this.writing.byteLength + next.byteLength >= this.mostBytes) await this.writing.done;
    if (!this.writing && next.byteLength >= LEAST_BATCH_BYTES) await this.writeNext();
  }

  async drain(): Promise<void> {
    await this.writeNext();
    await this.writing?.done;
  }

  private async writeNext(): Promise<void> {
    await this.writing?.done;
    const { next } = this;
    if (!next) return;
    this.next = undefined;
    const done = this.write(next).then(() => (this.writing = undefined));
    done.catch(() => undefined);
    this.writing = { done, byteLength: next.byteLength };
  }
}
