/**
 * A sink's slot holds some record batches and the rows made from them. Its owners are the consumer, a parse
 * worker, then the writer.
 */
import type { Segment } from "../../workers/segments.js";
import { type Slot, SlotPool } from "../slot-pool.js";

/** A slot, and what the batches in its input are. */
export interface FilledSlot {
  slot: Slot;
  segments: Segment[];
}

/** Enough to keep every stage busy, and by default few enough for each to take a whole reply of 4 MiB. */
export const ROW_SLOT_COUNT = 5;
const LEAST_SLOT_BYTES = 16 << 10;
const MOST_SLOT_BYTES = 16 << 20;
/**
 * Where rows are much smaller than their messages, a slot takes this many times its size in batches. Its way through
 * the threads costs about a millisecond, whatever it holds.
 */
const MOST_FILL = 2.5;
/** A small rest of a reply is not worth a slot of its own. */
export const SLOT_OVERFILL = 1.2;

/** Slots that together hold `db.buffer.size` bytes of rows. */
export class RowSlots extends SlotPool {
  /** Bytes of rows for each byte of batches, lately. Compression makes it large. */
  private expansion = 1;

  constructor(bufferBytes: number, memory: Slot[], signal: AbortSignal) {
    const shareBytes = Math.floor(bufferBytes / ROW_SLOT_COUNT);
    const slotBytes = Math.min(MOST_SLOT_BYTES, Math.max(LEAST_SLOT_BYTES, shareBytes));
    super(slotBytes, memory, signal, Math.ceil(slotBytes * MOST_FILL * SLOT_OVERFILL), ROW_SLOT_COUNT);
  }

  /** How many bytes of batches should give a slot's worth of rows. */
  get fillBytes(): number {
    return this.slotBytes / Math.max(1 / MOST_FILL, 1.25 * this.expansion);
  }

  noteExpansion({ input }: Slot, rowBytes: number): void {
    if (input.length > 0) this.expansion = rowBytes / input.length;
  }
}
