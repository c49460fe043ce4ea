/**
 * Judges the files that were written to while the source was down, and still begin with the bytes that were read.
 * Nearly always they have just grown. But one may have been copied, truncated, and given the same events again.
 */
import { groupBy } from "../core/group-by.js";
import { UnreadableArchive } from "./archives.js";
import { GRACE_MS, takenForCopy } from "./copies.js";
import type { Found } from "./discovery.js";
import { endOfCopy, hasSentBytes } from "./identity.js";
import type { OpenFile } from "./open-file.js";
import { hasUncompressedOriginal, isUnsupportedArchive } from "./rotated-names.js";
import type { Scan } from "./scan.js";
import { isSameInode } from "./stat.js";
import type { FileRecord } from "./stored.js";
import type { TrackedFile } from "./tracked-file.js";

/** More than this is hardly written twice over, and is costly to repeat: such a log was copied and not truncated. */
const MOST_REWRITTEN_BYTES = 1 << 20;

export class RewrittenFiles {
  /** Their copies are so new that the truncation may be yet to come. They are not read meanwhile. */
  readonly waiting = new Set<TrackedFile>();
  /** The stored records of the files that are yet to be judged. */
  private readonly stored = new Map<TrackedFile, FileRecord>();

  constructor(files: Iterable<TrackedFile>) {
    for (const file of files) {
      const { checkpoint, leftMs, packedBytes } = file.record;
      if (checkpoint.offset > 0 && leftMs === 0 && packedBytes === 0) this.stored.set(file, file.record);
    }
  }

  /** Call it when the missing files have had their pick of the unclaimed ones. */
  async judge(scan: Scan): Promise<void> {
    const { table } = scan.parts;
    this.waiting.clear();
    if (this.stored.size === 0) return;
    const copies = rotatedByLog(scan);
    for (const [file, stored] of this.stored) {
      if (scan.isInconsistent) return;
      if (table.isUnsettled(file)) continue;
      const found = scan.listing.files.get(file.record.inode);
      const isWrittenTo =
        found && isSameInode(stored, found.stat) && found.stat.modifiedMs > stored.modifiedMs;
      if (isWrittenTo && file.isLive)
        await scan.attempt(found.path, () => this.judgeFile(scan, file, found, copies.get(found.log) ?? []));
      if (!scan.isInconsistent && !this.waiting.has(file)) this.stored.delete(file);
    }
  }

  private async judgeFile(scan: Scan, file: TrackedFile, live: Found, copies: Found[]): Promise<void> {
    const { handles, table } = scan.parts;
    const stored = this.stored.get(file)!;
    for (const copy of copies) {
      const { inode, bornMs, changedMs } = copy.stat;
      const isOlder = changedMs < stored.modifiedMs || (bornMs !== 0 && bornMs < live.stat.bornMs);
      if (isOlder || scan.claimed.has(inode)) continue;
      try {
        const judged = await handles.peek(copy, async (open) => {
          if (!(await hasSentBytes(open, stored.checkpoint))) return false;
          await this.judgeCopy(scan, file, live, copy, open);
          return true;
        });
        if (judged) return;
      } catch (error) {
        if (!(error instanceof UnreadableArchive)) throw error;
      }
    }
    if (stored.modifiedMs > 0 && file.record.size === stored.checkpoint.offset) table.noteUnchanged(file);
  }

  /** Both the live file and its rotated copy begin with the bytes that were read. */
  private async judgeCopy(
    scan: Scan,
    file: TrackedFile,
    live: Found,
    copy: Found,
    open: OpenFile,
  ): Promise<void> {
    const { handles, table, readErrors, log } = scan.parts;
    const { checkpoint, copyBytes, copyTail } = this.stored.get(file)!;
    const size = await open.length();
    const end = await handles.peek(live, (original) => endOfCopy(open, original));
    // Unless the live file also begins with all of the copy, it has surely been truncated.
    if (end) {
      const wasSeenBeside = size === copyBytes && end.tail === copyTail;
      // Times are coarse, so they may be equal.
      const isWrittenSince = (live.stat.modifiedMs - copy.stat.modifiedMs || file.record.size - size) > 0;
      if (wasSeenBeside || !isWrittenSince) return;
      if (size > MOST_REWRITTEN_BYTES) return readErrors.warnOnce(takenForCopy(copy, live.path));
      if (Math.abs(Date.now() - copy.stat.changedMs) < GRACE_MS) return void this.waiting.add(file);
      log.warn(
        `${live.path} begins with all ${size} bytes of its rotated copy ${copy.path}. It is taken to have been truncated and written again, and is read from its start. If it was only copied, these events are repeated.`,
      );
    }
    handles.close(file);
    // What lies past the offset is the new file's, and is not lost.
    file.update({ size: checkpoint.offset });
    const packedBytes = open.isCompressed ? copy.stat.size : 0;
    table.continueIn(file, scan.place(file, copy), { checkpoint, size, packedBytes });
    scan.claim(copy);
    scan.release(live);
  }
}

/** The new rotated files of each log, the oldest first. An archive is left to the file that it is made from. */
function rotatedByLog(scan: Scan): Map<string, Found[]> {
  const paths = new Set(Array.from(scan.listing.files.values(), (found) => found.path));
  const rotated = scan
    .unclaimedToRead()
    .filter(
      ({ path, isLive }) => !isLive && !hasUncompressedOriginal(path, paths) && !isUnsupportedArchive(path),
    );
  rotated.sort((a, b) => a.stat.modifiedMs - b.stat.modifiedMs);
  return groupBy(rotated, (found) => found.log);
}
