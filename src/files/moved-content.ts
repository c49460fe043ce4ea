/** Finds the content of missing files under new inodes: in copies, in compressed files, on other file systems. */
import { basename } from "node:path";
import { groupBy } from "../core/group-by.js";
import { systemCode } from "../core/system-error.js";
import { UnreadableArchive } from "./archives.js";
import { type Checkpoint, SAMPLE_BYTES, startsAlike } from "./checkpoint.js";
import type { Found } from "./discovery.js";
import { FingerprintIndex } from "./fingerprints.js";
import { endOfCopy, endOfShortCopy, hasSentBytes } from "./identity.js";
import { Moved, type OpenFile, OutsideAllowedFolders } from "./open-file.js";
import { differInNumbers, hasUncompressedOriginal, isUnsupportedArchive, stemOf } from "./rotated-names.js";
import type { Scan } from "./scan.js";
import { isSameInode } from "./stat.js";
import type { TrackedFile } from "./tracked-file.js";

const LF = 0x0a;
const LINE_END_BYTES = 4;

function isOneLine({ offset }: Checkpoint, head: Buffer): boolean {
  return offset <= SAMPLE_BYTES && !head.subarray(0, Math.max(0, offset - LINE_END_BYTES)).includes(LF);
}

/** Whether a file that begins with a missing file's bytes may have been written anew, with equal events. */
export async function mayBeWrittenAnew(file: TrackedFile, found: Found, open: OpenFile): Promise<boolean> {
  const { record } = file;
  const { stat, path } = found;
  const keepsOlderTime = stat.modifiedMs < stat.bornMs;
  if (open.isCompressed || keepsOlderTime || isSameInode(record, stat) || file.isTruncated()) return false;
  if (differInNumbers(record.path, path)) return true;
  // Many files begin with the same line.
  const hasMovedAway = path !== record.path && basename(path) === basename(record.path);
  return found.isLive && !hasMovedAway && isOneLine(record.checkpoint, await open.head());
}

/** Whether only its content speaks for a file being the missing one, so that it may as well be a new one. */
function isGuess(file: TrackedFile, { isLive, stat }: Found, open: OpenFile): boolean {
  const { checkpoint, modifiedMs, bornMs } = file.record;
  const keepsTimes =
    stat.modifiedMs < stat.bornMs ||
    stat.modifiedMs === modifiedMs ||
    (bornMs !== 0 && stat.bornMs === bornMs);
  return checkpoint.offset > 0 && isLive && !open.isCompressed && !keepsTimes && !file.isTruncated();
}

/** Lasts for one scan. */
export class MovedContent {
  hasFound = false;

  constructor(private readonly scan: Scan) {}

  /** `isNew` tells the listed files that the files which went long ago have not been compared with. */
  async find(isNew: (found: Found) => boolean): Promise<void> {
    const { table, readErrors } = this.scan.parts;
    const files = [...table.files].filter(({ record }) => !readErrors.hides(record.path));
    const missing = files.filter((file) => file.place === "missing" && file.record.checkpoint.headBytes > 0);
    const unsettled = (): TrackedFile[] =>
      missing.filter((file) => file.place === "missing" && table.isUnsettled(file));
    const isAnyUnsettled = unsettled().length > 0;
    const listed = [...this.scan.unclaimed.values()].filter((found) => isAnyUnsettled || isNew(found));
    await this.match(missing, listed);
    await this.match(unsettled(), this.unlistedNear(unsettled()));
    await this.matchShortCopies(unsettled());
    await this.findCopiesOfDeleted(files.filter((file) => file.place === "detached" && !file.copy));
    for (const file of files) if (table.isUnsettled(file) && file.record.size === 0) this.warnOfEmpty(file);
  }

  private unlistedNear(files: TrackedFile[]): Found[] {
    const unlisted = new Map<string, Found>();
    for (const [near, seekers] of groupBy(files, (file) => this.scan.unlistedNear(file))) {
      const sinceMs = seekers.reduce((earliest, { record }) => Math.min(earliest, record.bornMs), Infinity);
      for (const [inode, found] of near) if (found.stat.changedMs >= sinceMs) unlisted.set(inode, found);
    }
    return [...unlisted.values()];
  }

  /** Opens each that no tracked file is, the likeliest successor first. Adoption reports those that cannot be read. */
  private async forEach(all: Found[], look: (found: Found, open: OpenFile) => Promise<void>): Promise<void> {
    const { handles, table } = this.scan.parts;
    const logs = new Set(Array.from(table.files, (file) => file.record.log));
    const paths = new Set(all.map((found) => found.path));
    const rank = (found: Found): number => {
      // An archive waits for the file that it is made from, which would otherwise pass for a new one.
      const hasOriginal = hasUncompressedOriginal(found.path, paths);
      if (table.isHistory(found)) return 3;
      if (hasOriginal || (found.isLive && logs.has(found.log))) return 2;
      // Two logs with equal content leave equal copies, and each is to get its own.
      return Number(!logs.has(found.log));
    };
    all.sort((a, b) => rank(a) - rank(b) || a.stat.modifiedMs - b.stat.modifiedMs);
    for (const found of all) {
      if (this.scan.claimed.has(found.stat.inode) || isUnsupportedArchive(found.path)) continue;
      try {
        await handles.peek(found, (open) => look(found, open));
      } catch (error) {
        const isUnreadable = error instanceof UnreadableArchive || error instanceof OutsideAllowedFolders;
        if (error instanceof Moved) this.scan.isInconsistent = true;
        else if (!isUnreadable && systemCode(error) === undefined) throw error;
        else this.scan.unread.add(found.stat.inode);
      }
    }
  }

  private async match(files: TrackedFile[], candidates: Found[]): Promise<void> {
    if (files.length === 0 || candidates.length === 0) return;
    const index = new FingerprintIndex(files);
    await this.forEach(candidates, async (found, open) => {
      let doubted: TrackedFile | undefined;
      for (const file of await index.lookUp(found.path, open)) {
        const { checkpoint, size } = file.record;
        if (!(await this.isWithinReach(file, found, open)) || !(await hasSentBytes(open, checkpoint)))
          continue;
        if (checkpoint.offset === 0 && (await open.length()) < size && !file.isTruncated()) continue;
        if (!this.cameLater(file, found, open) && !(await mayBeWrittenAnew(file, found, open))) {
          await this.continueIn(file, found, open, checkpoint);
          return index.delete(file);
        }
        if (checkpoint.offset > 0) doubted ??= file;
      }
      if (doubted) this.scan.doubts.set(found.stat.inode, doubted.record.path);
    });
  }

  /** A file that moves is somewhere all the time. This one was made, under another name, after that had gone. */
  private cameLater(file: TrackedFile, { path, isNamed, stat }: Found, open: OpenFile): boolean {
    const { record } = file;
    if (open.isCompressed || !isNamed || this.scan.parts.table.isUnsettled(file)) return false;
    return basename(path) !== basename(record.path) && stat.modifiedMs > record.leftMs;
  }

  /** A file that the pattern does not name may be another program's, so a common first line is not enough. */
  private async isWithinReach({ record }: TrackedFile, found: Found, open: OpenFile): Promise<boolean> {
    const { inode, bornMs } = found.stat;
    if (this.scan.listing.files.has(inode)) return true;
    if (bornMs !== 0 && bornMs < record.bornMs) return false;
    return (
      basename(found.path).includes(stemOf(record.log)) || !isOneLine(record.checkpoint, await open.head())
    );
  }

  private async matchShortCopies(files: TrackedFile[]): Promise<void> {
    const copied = files.filter((file) => file.record.copyBytes !== undefined || file.isTruncated());
    const provable = copied.filter((file) => file.record.copyBytes !== undefined || !file.recent.isEmpty);
    if (copied.length === 0) return;
    const byLog = groupBy(copied, (file) => file.record.log);
    const listed = this.scan.unclaimedToRead();
    await this.forEach([...listed, ...this.unlistedNear(provable)], async (found, open) => {
      const head = await open.head();
      for (const file of new Set([...(byLog.get(found.log) ?? []), ...provable])) {
        const { record } = file;
        if (file.place !== "missing" || (found.isLive && found.log === record.log)) continue;
        if (!startsAlike(record.checkpoint, head) || !(await this.isWithinReach(file, found, open))) continue;
        const end = await endOfShortCopy(open, record, file.recent);
        if (end && !(await mayBeWrittenAnew(file, found, open)))
          return this.continueIn(file, found, open, end);
        const isShort = (await open.length()) < record.checkpoint.offset;
        if (isShort && (end || found.log === record.log)) this.scan.doubts.set(found.stat.inode, record.path);
      }
    });
  }

  /** They are read through their handles until their writers have done. The copy shows where the log's parts go. */
  private async findCopiesOfDeleted(detached: TrackedFile[]): Promise<void> {
    const { handles, table } = this.scan.parts;
    const files = detached.filter((file) => this.scan.goesOn(file.record.log));
    if (files.length === 0) return;
    const listed = this.scan.unclaimedToRead();
    await this.forEach([...listed, ...this.unlistedNear(files)], async (found, open) => {
      const head = await open.head();
      for (const file of files) {
        const original = handles.ifOpen(file);
        if (!original || file.copy || (found.isLive && found.log === file.record.log)) continue;
        if (!startsAlike(file.record.checkpoint, head) || !(await this.isWithinReach(file, found, open)))
          continue;
        const end = await endOfCopy(open, original);
        if (!end || (await mayBeWrittenAnew(file, found, open))) continue;
        table.noteCopy(file, end);
        file.copy = found;
        this.hasFound = true;
        return;
      }
    });
  }

  /** An empty file has no content to be found by. */
  private warnOfEmpty(file: TrackedFile): void {
    const { path, log, modifiedMs } = file.record;
    if (!this.scan.parts.pattern.namesLiterally(log) || this.scan.parts.table.hasParts(log)) return;
    const successor = this.unlistedNear([file]).find(
      ({ path, stat }) => stat.modifiedMs > modifiedMs && basename(path).includes(stemOf(log)),
    );
    if (!successor) return;
    this.scan.parts.readErrors.warnOnce(
      `${path} was empty when last seen, and has been replaced. If it was rotated to ${successor.path}, widen source.filename to read that file.`,
    );
  }

  private async continueIn(
    file: TrackedFile,
    found: Found,
    open: OpenFile,
    checkpoint: Checkpoint,
  ): Promise<void> {
    const content = {
      checkpoint,
      size: await open.length(),
      packedBytes: open.isCompressed ? found.stat.size : 0,
    };
    this.scan.parts.table.continueIn(file, this.scan.place(file, found), content, isGuess(file, found, open));
    this.scan.claim(found);
    this.hasFound = true;
  }
}
