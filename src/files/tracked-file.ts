/** One file that is being followed, under whatever name. */
import type { Found } from "./discovery.js";
import { fits, checkpointOf } from "./checkpoint.js";
import { hasSentBytes } from "./identity.js";
import type { OpenFile } from "./open-file.js";
import { RecentBytes } from "./recent-bytes.js";
import { isSameInode, type Stat, statOf, unlessRefused } from "./stat.js";
import type { Entry, FileRecord } from "./stored.js";

/** A file that may have been written over in place is read again to prove that it was not, up to this much. */
const MOST_RECHECKED_BYTES = 16 << 20;
/** Preallocated room is searched only this far for new data, and to its end only now and then. */
const PADDING_SEARCH_BYTES = 1 << 20;
const PADDING_SEARCH_EVERY_MS = 10_000;

export class TrackedFile {
  /** A `detached` file has left its folder, but is still open. */
  place: "listed" | "detached" | "missing" = "missing";
  isLive = false;
  /** A copy of it, as it was found while this was detached. */
  copy: Found | undefined;
  readonly recent = new RecentBytes();
  /** Set while it ends in NUL bytes: its size with them, and when they were last all looked at. */
  private padding: { size: number; searchedMs: number } | undefined;
  /** The file's state when it was last checked against the checkpoint. */
  signature = "";
  /** Reading got no further than the offset when the file was this long. */
  stuckAtSize = 0;
  committedOffset: number;
  /** The key that its record was last given out under. */
  storedAs: Entry["partition"] | undefined;

  /** The record is replaced, never changed, so one that is on its way to the store stays as it was. */
  constructor(public record: FileRecord) {
    this.committedOffset = record.checkpoint.offset;
  }

  get unreadBytes(): number {
    const { size, checkpoint } = this.record;
    return Math.max(0, size - checkpoint.offset) + (checkpoint.heldBytes ?? 0);
  }

  get hasUnread(): boolean {
    return this.unreadBytes > 0 && this.record.size !== this.stuckAtSize;
  }

  get quietMs(): number {
    return Date.now() - this.record.modifiedMs;
  }

  /** Its size with what has been written under its name since it was last checked. Only for showing lag. */
  estimateSize(): number {
    const { path, size, packedBytes } = this.record;
    const stat = this.isLive && packedBytes === 0 && !this.padding && unlessRefused(() => statOf(path));
    if (!stat) return size;
    return isSameInode(this.record, stat) ? Math.max(size, stat.size) : size + stat.size;
  }

  update(changes: Partial<FileRecord>): void {
    this.record = { ...this.record, ...changes };
  }

  /** NUL bytes may be filled in through a memory map, which changes nothing in a file's state. */
  isUnchanged(stat: Stat): boolean {
    return stat.signature === this.signature && !this.padding;
  }

  /** For a missing file: whether its inode is still in its place, with other content. */
  isTruncated(): boolean {
    const stat = unlessRefused(() => statOf(this.record.path));
    return stat !== undefined && isSameInode(this.record, stat);
  }

  leave(place: "detached" | "missing"): void {
    this.place = place;
    this.isLive = false;
    this.update({ leftMs: this.record.leftMs || Date.now() });
  }

  /** Whether the open file still holds what was read. If so, its new size is taken on. */
  async check(open: OpenFile, stat: Stat = open.stat()): Promise<boolean> {
    const { checkpoint, packedBytes } = this.record;
    const { modifiedMs } = stat;
    // Only its head is cheap to reach, and nobody writes into the middle of a compressed file.
    if (open.isCompressed) {
      if (stat.size !== packedBytes) return false;
      if (!fits({ ...checkpoint, offset: 0, tail: 0 }, await open.samples(0))) return false;
      this.update({ modifiedMs });
    } else {
      const size = open.endOfEvents(checkpoint.offset, this.endOfData(open, stat));
      const { head, tail } = await open.samples(checkpoint.offset);
      if (!fits(checkpoint, { head, tail })) return false;
      if (this.mayBeRewritten(stat, size) && !(await hasSentBytes(open, checkpoint))) return false;
      const seen = checkpoint.offset === 0 && checkpointOf(0, { head: head.subarray(0, size), tail });
      this.update({ size, modifiedMs, checkpoint: seen || checkpoint });
    }
    this.signature = stat.signature;
    return true;
  }

  /** It has been written to, and was not seen to grow. */
  private mayBeRewritten(stat: Stat, size: number): boolean {
    const { record } = this;
    if (stat.modifiedMs === record.modifiedMs || record.checkpoint.offset > MOST_RECHECKED_BYTES)
      return false;
    return this.place === "missing" || (size <= record.size && !this.padding);
  }

  private endOfData(open: OpenFile, { size }: Stat): number {
    const from = Math.min(size, this.record.checkpoint.offset);
    if (
      this.padding?.size === size &&
      performance.now() - this.padding.searchedMs < PADDING_SEARCH_EVERY_MS
    ) {
      const to = Math.min(size, this.record.size + PADDING_SEARCH_BYTES);
      const end = open.endOfData(from, to);
      if (end < to - PADDING_SEARCH_BYTES / 2) return end;
    }
    const end = open.endOfData(from, size);
    this.padding = end < size ? { size, searchedMs: performance.now() } : undefined;
    return end;
  }
}
