/**
 * Holds back a new file that is so far a copy of a followed one. Copy-and-truncate and compression both make
 * their copy while the original is still there, and only what becomes of the original tells it from a second log.
 */
import { basename, dirname, join, sep } from "node:path";
import { crc32c } from "@node-rs/crc32";
import { headLengths, startsAlike } from "./checkpoint.js";
import type { Found } from "./discovery.js";
import { endOfCopy } from "./identity.js";
import { Moved, type OpenFile } from "./open-file.js";
import { differInNumbers, stemOf, withoutCompression } from "./rotated-names.js";
import type { Scan } from "./scan.js";
import type { TrackedFile } from "./tracked-file.js";

/** A copy whose original outlasts it by this much, and by the time that copying takes, is a log of its own. */
export const GRACE_MS = 2000;
/** The same for one that is named after the original, and so is more likely its copy. */
const NAMED_AFTER_GRACE_MS = 10_000;
const SLOWEST_COPY_BYTES_PER_MS = 10_000;
/** Of the files that begin alike, the ones written last are compared. */
const MOST_COMPARED = 8;

interface Held {
  signature: string;
  original: TrackedFile;
  originalInode: string;
}

function isNamedAfter({ record }: TrackedFile, { path }: Found): boolean {
  const name = basename(path);
  const extendsStem = name !== basename(record.path) && /^\W/.test(name.split(stemOf(record.path))[1] ?? "");
  return extendsStem && path.startsWith(join(dirname(record.path), sep));
}

function graceMs({ record }: TrackedFile, isNamedAlike: boolean): number {
  return (isNamedAlike ? NAMED_AFTER_GRACE_MS : GRACE_MS) + record.size / SLOWEST_COPY_BYTES_PER_MS;
}

/** Whether the names show that the file is what rotation makes of the original, however long that takes. */
function isRotationOf(scan: Scan, original: TrackedFile, found: Found, open: OpenFile): boolean {
  const { path, log } = original.record;
  if (withoutCompression(found.path) === path || original.copy?.stat.inode === found.stat.inode) return true;
  // It was rotated from another log, whose later files must not wait for this one's rotation.
  if (!found.isLive && found.log !== log && scan.live.has(found.log) && !open.isCompressed) return false;
  if (original.place === "detached") return open.isCompressed || !found.isLive;
  const isOfLog = found.log === log || isNamedAfter(original, found);
  return isOfLog && original.isLive && !found.isLive && !differInNumbers(path, found.path);
}

export function takenForCopy({ path, stat }: Found, originalPath: string): string {
  return `${path} is taken for a copy of ${originalPath}, which begins with the same events. Its ${stat.size} bytes are skipped.`;
}

/** Lasts for one scan. */
export class Copies {
  /** By inode. The next scan need not compare them again. */
  readonly held = new Map<string, Held>();
  private readonly byPath = new Map<string, TrackedFile>();
  private readonly liveByLog = new Map<string, TrackedFile>();
  private readonly detached: TrackedFile[];
  private readonly present: TrackedFile[] = [];
  /** By the checksums of their first 32, 64… bytes. Most scans never need it. */
  private byHead: Map<number, TrackedFile[]> | undefined;
  private longestGraceMs = GRACE_MS;

  constructor(
    private readonly scan: Scan,
    private readonly heldBefore: Map<string, Held> | undefined,
  ) {
    const files = [...scan.parts.table.files].filter((file) => file.place !== "missing");
    this.detached = files.filter((file) => file.place === "detached");
    for (const file of files.sort((a, b) => a.record.modifiedMs - b.record.modifiedMs)) this.add(file);
  }

  add(file: TrackedFile): void {
    const { path, log } = file.record;
    this.present.push(file);
    if (file.place === "listed") this.byPath.set(path, file);
    if (file.isLive) this.liveByLog.set(log, file);
    this.longestGraceMs = Math.max(this.longestGraceMs, graceMs(file, true));
    if (this.byHead) this.index(this.byHead, file);
  }

  isFollowing(path: string): boolean {
    return this.byPath.has(path);
  }

  /** How long the file must wait: until its original goes, for a moment, or not at all. */
  async holdFor(found: Found, open: OpenFile, ageMs: number): Promise<"rotation" | "grace" | undefined> {
    const { table, readErrors, log } = this.scan.parts;
    const original = await this.originalOf(found, open, ageMs);
    if (!original) return undefined;
    const isRotation = isRotationOf(this.scan, original, found, open);
    const isOverdue = original.isLive && Date.now() - found.stat.changedMs > graceMs(original, true);
    if (isRotation && isOverdue) readErrors.warnOnce(takenForCopy(found, original.record.path));
    if (isRotation || ageMs < graceMs(original, isNamedAfter(original, found))) {
      const { inode, signature } = found.stat;
      this.held.set(inode, { signature, original, originalInode: original.record.inode });
      return isRotation ? "rotation" : "grace";
    }
    table.noteCopy(original, undefined);
    log.info(`${found.path} begins as ${original.record.path} does. Both are there, so both are read.`);
    return undefined;
  }

  private async originalOf(found: Found, open: OpenFile, ageMs: number): Promise<TrackedFile | undefined> {
    const { handles, table, readErrors } = this.scan.parts;
    const held = this.heldBefore?.get(found.stat.inode);
    const isSame =
      held?.signature === found.stat.signature && held.original.record.inode === held.originalInode;
    if (isSame && held.original.place !== "missing") return held.original;
    for (const file of await this.candidateOriginals(found, open, ageMs)) {
      const { path, inode } = file.record;
      if (readErrors.has(path) || readErrors.hides(path)) continue;
      const compare = async (original: OpenFile): Promise<boolean> => {
        const end = await endOfCopy(open, original);
        if (end) table.noteCopy(file, end);
        // One that was truncated since it was confirmed may have left this file as its successor.
        else if (!file.isUnchanged(original.stat()) && !(await file.check(original))) throw new Moved();
        return end !== undefined;
      };
      const inHand = file.record.packedBytes === 0 ? handles.ifOpen(file) : undefined;
      if (file.place === "detached" && !inHand) continue;
      if (await (inHand ? compare(inHand) : handles.peek({ path, stat: { inode } }, compare))) return file;
    }
    return undefined;
  }

  private async candidateOriginals(found: Found, open: OpenFile, ageMs: number): Promise<TrackedFile[]> {
    const head = await open.head();
    const mayBeOriginal = ({ record }: TrackedFile): boolean =>
      !(found.isLive && found.log === record.log && !open.isCompressed) &&
      (open.isCompressed || !differInNumbers(record.path, found.path));
    const named = [this.byPath.get(withoutCompression(found.path)), this.liveByLog.get(found.log)];
    const alike = this.detached.filter((file) => startsAlike(file.record.checkpoint, head));
    if (ageMs < this.longestGraceMs)
      alike.push(...this.beginningWith(head).filter(mayBeOriginal).slice(0, MOST_COMPARED));
    return [...new Set([...named, ...alike])].filter((file) => file !== undefined).filter(mayBeOriginal);
  }

  /** Those with the most bytes in common come first. */
  private beginningWith(head: Buffer): TrackedFile[] {
    if (!this.byHead) {
      this.byHead = new Map();
      for (const file of this.present) this.index(this.byHead, file);
    }
    const files = headLengths(head.length)
      .reverse()
      .flatMap(
        (length) =>
          this.byHead!.get(crc32c(head.subarray(0, length)))
            ?.slice(-MOST_COMPARED)
            .reverse() ?? [],
      );
    return [...new Set(files)].filter((file) => startsAlike(file.record.checkpoint, head));
  }

  private index(byHead: Map<number, TrackedFile[]>, file: TrackedFile): void {
    for (const crc of file.record.checkpoint.head) {
      if (byHead.has(crc)) byHead.get(crc)!.push(file);
      else byHead.set(crc, [file]);
    }
  }
}
