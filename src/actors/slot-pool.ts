/**
 * A task's fixed set of slots. A slot is shared memory with one owner at a time, so their number bounds the
 * task's memory, and running out of them is the back-pressure.
 */
import { ByteWriter } from "../core/byte-writer.js";
import { Mailbox } from "./mailbox.js";

/** A source has this many, and no task has more. */
export const SLOT_COUNT = 8;

/** Past this many times its size, a slot's memory was for a few large messages, and is given back. */
const KEPT_GROWTH = 4;
const LEAST_KEPT_BYTES = 4 << 20;

/** What a pool worker is given, and room for what it makes of that. Either may be replaced by a larger one. */
export interface Slot {
  input: ByteWriter;
  output: SharedArrayBuffer;
}

export class SlotPool {
  private readonly free: Mailbox<Slot>;

  /** `memory` outlives one run of a task, and no worker may still be using it. */
  constructor(
    readonly slotBytes: number,
    memory: Slot[],
    signal: AbortSignal,
    private readonly inputBytes = slotBytes,
    count = SLOT_COUNT,
  ) {
    this.free = new Mailbox(count, signal);
    while (memory.length < count) memory.push({ input: this.newInput(), output: this.allocate() });
    for (const slot of memory) this.release(slot);
  }

  acquire(): Promise<Slot> {
    return this.free.receive();
  }

  release(slot: Slot): void {
    const keptBytes = Math.max(LEAST_KEPT_BYTES, KEPT_GROWTH * this.slotBytes);
    if (slot.input.bytes.length > keptBytes) slot.input = this.newInput();
    if (slot.output.byteLength > keptBytes) slot.output = this.allocate();
    slot.input.length = 0;
    this.free.offer(slot);
  }

  private newInput(): ByteWriter {
    return new ByteWriter(new SharedArrayBuffer(this.inputBytes));
  }

  private allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(this.slotBytes);
  }
}
