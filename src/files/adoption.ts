/** Starts to follow the files that no tracked file has proved to be. */
import { UnreadableArchive } from "./archives.js";
import { SHORTEST_HEAD_BYTES } from "./checkpoint.js";
import { Copies, GRACE_MS } from "./copies.js";
import type { Found } from "./discovery.js";
import { placeOf } from "./file-table.js";
import { Moved, type OpenFile } from "./open-file.js";
import { compressionOf, isUnsupportedArchive, withoutCompression } from "./rotated-names.js";
import type { Scan } from "./scan.js";
import type { StartPosition } from "./start-position.js";
import type { TrackedFile } from "./tracked-file.js";

/** An original must be followed before its copy is judged. */
function originalsFirst(a: Found, b: Found): number {
  const rank = ({ path, isLive }: Found): number => (compressionOf(path) ? 2 : Number(!isLive));
  return rank(a) - rank(b) || a.stat.bornMs - b.stat.bornMs;
}

/** Too little to be compared with other files, and no whole event either. */
function isFragment(head: Buffer): boolean {
  return head.length < SHORTEST_HEAD_BYTES && !/[\n}]$/.test(head.toString("latin1"));
}

export class Adoption {
  /** The inodes of files with content that will be decided on in a moment. */
  waiting = new Set<string>();
  /** By log: those of them that may be its older files. */
  private waitingByLog = new Map<string, Found[]>();
  private copies: Copies | undefined;
  /** By inode, for file systems that keep no time of birth. */
  private firstSeenMs = new Map<string, number>();

  constructor(private readonly start: StartPosition) {}

  /** Whether reading the file now could overtake an older one of its log. */
  holdsBack({ record, isLive }: TrackedFile): boolean {
    const isOlder = (found: Found): boolean =>
      (isLive && !found.isLive) || found.stat.modifiedMs <= record.modifiedMs;
    return record.checkpoint.offset === 0 && (this.waitingByLog.get(record.log)?.some(isOlder) ?? false);
  }

  async adoptUnclaimed(scan: Scan): Promise<void> {
    const { table, handles, readErrors } = scan.parts;
    const unclaimed = scan.unclaimedToRead();
    const [seenBefore, nowMs] = [this.firstSeenMs, Date.now()];
    this.firstSeenMs = new Map(
      unclaimed.map(({ stat }) => [stat.inode, seenBefore.get(stat.inode) ?? nowMs]),
    );
    this.waiting = new Set();
    this.waitingByLog = new Map();
    if (unclaimed.length === 0) return void (this.copies = undefined);
    const copies = (this.copies = new Copies(scan, this.copies?.held));
    const logs = new Set(Array.from(table.files, (file) => file.record.log));
    for (const found of unclaimed.sort(originalsFirst)) {
      const { path, stat } = found;
      if (scan.isInconsistent) return;
      if (isUnsupportedArchive(path)) {
        readErrors.warnOnce(`${path} is not read: only gzip and zstd files are decompressed.`);
        continue;
      }
      const ageMs = nowMs - Math.min(stat.bornMs || nowMs, this.firstSeenMs.get(stat.inode)!);
      const isKnownLog =
        found.isLive && (logs.has(found.log) || scan.parts.pattern.namesLiterally(found.log));
      const adopt = async (open: OpenFile): Promise<void> => {
        const head = await open.head();
        const isEmpty = head.length === 0;
        // A copy begins as an empty file.
        if (isEmpty && (open.isCompressed || !found.isLive || (!isKnownLog && ageMs < GRACE_MS))) return;
        if (!isEmpty && isFragment(head) && !isKnownLog && ageMs < GRACE_MS) return this.wait(found);
        const mayBeCopy = !isEmpty && !this.start.startsAtEnd(found);
        const hold = mayBeCopy ? await copies.holdFor(found, open, isKnownLog ? Infinity : ageMs) : undefined;
        if (hold === "grace") this.wait(found);
        if (!hold) await this.follow(scan, copies, found, open);
      };
      await scan.attempt(path, async () => {
        try {
          await handles.peek(found, adopt);
        } catch (error) {
          if (!(error instanceof UnreadableArchive)) throw error;
          // It may still be being written.
          const isFresh = Math.abs(nowMs - stat.changedMs) < GRACE_MS;
          if (copies.isFollowing(withoutCompression(path))) {
            if (isFresh) this.waiting.add(stat.inode);
          } else if (isFresh) this.wait(found);
          else throw error;
        }
      });
    }
  }

  private wait(found: Found): void {
    this.waiting.add(found.stat.inode);
    if (!this.waitingByLog.has(found.log)) this.waitingByLog.set(found.log, []);
    this.waitingByLog.get(found.log)!.push(found);
  }

  private async follow(scan: Scan, copies: Copies, found: Found, open: OpenFile): Promise<void> {
    const { table, log } = scan.parts;
    const size = await open.length();
    // It has changed since it was compared with the missing files, and may now be seen to be one of them.
    const hasGrown = open.isCompressed && open.stat().signature !== found.stat.signature;
    if (hasGrown || scan.unread.has(found.stat.inode)) throw new Moved();
    const checkpoint = await this.start.of(found, open, size);
    const packedBytes = open.isCompressed ? found.stat.size : 0;
    copies.add(table.add(placeOf(found), { checkpoint, size, packedBytes }));
    const like = scan.doubts.get(found.stat.inode);
    if (like === undefined) return;
    log.warn(
      `${found.path} begins as ${like} did, but is not proved to be that file. It is read from its start, so events may be repeated.`,
    );
  }
}
