/** Follows one task's files: says when there is something to read, and reads it in order. One caller at a time. */
import type { FileSettings } from "../config/source.js";
import type { ByteWriter } from "../core/byte-writer.js";
import type { Log } from "../core/log.js";
import { Backlog } from "./backlog.js";
import { FilePattern, type TaskShare } from "./discovery.js";
import { Handles } from "./handles.js";
import { type Change, FileTable, SETTLE_MS } from "./file-table.js";
import { ReadErrors } from "./read-errors.js";
import { Moved } from "./open-file.js";
import { readAcross, type Reading, readText, type Text } from "./read-events.js";
import { LINGER_MS, ReadOrder } from "./read-order.js";
import { StartPosition } from "./start-position.js";
import { statOf } from "./stat.js";
import { type Entry, recall } from "./stored.js";
import type { TrackedFile } from "./tracked-file.js";
import { Tracker } from "./tracker.js";
import { Watcher } from "./watcher.js";

export const POLL_MS = 250;
/** Each poll looks at this many files, the last written, and this many folders. A scan looks at all. */
const POLLED = 16;
/** With polls this overdue, the reader is waiting for Kafka, and the sizes that it saw are old. */
const STALLED_MS = 1000;
const SCAN_EVERY_MS = 10_000;
/** How long a writer gets to finish with a file that was moved out of sight. Keeping it open costs no disk. */
const MOVED_LINGER_MS = 300_000;

/** Whole frames from one file. */
export interface Piece extends Text {
  path: string;
  log: string;
  /** What to store once all of it is in Kafka. */
  changes: Change[];
  /** What to store if only the frames before this place are. */
  changesUpTo(at: number): Change[];
}

export class Tail {
  private readonly table: FileTable;
  private readonly handles: Handles;
  private readonly readErrors: ReadErrors;
  private readonly tracker: Tracker;
  private readonly watcher: Watcher;
  private readonly order = new ReadOrder();
  private byPath = new Map<string, TrackedFile>();
  private unfollowed = new Set<string>();
  private readonly touched = new Set<TrackedFile>();
  private polled = new Set<TrackedFile>();
  private readonly backlog = new Backlog();
  /** Only one at a time, since each holds memory and starts over if it is closed. */
  private openArchive: TrackedFile | undefined;
  private scanDueMs = 0;
  private pollDueMs = 0;

  /** `onNews` is called when `look` may find something. It should be called every POLL_MS anyway. */
  constructor(
    private readonly settings: FileSettings,
    share: TaskShare,
    stored: Iterable<Entry>,
    log: Log,
    onNews: () => void,
  ) {
    const pattern = new FilePattern(settings.pattern, share);
    const remembered = recall(stored, settings.nodeName, settings.filename);
    const table = (this.table = new FileTable(remembered, pattern, settings, log));
    const handles = (this.handles = new Handles(settings.allowedFolders));
    const readErrors = (this.readErrors = new ReadErrors(log));
    const start = new StartPosition(settings, share, remembered, table, log);
    this.tracker = new Tracker({ pattern, table, handles, readErrors, log }, start);
    this.watcher = new Watcher((path) => {
      const file = this.byPath.get(path ?? "");
      if (file) this.touched.add(file);
      else if (path === undefined || this.unfollowed.has(path)) this.scanDueMs = 0;
      else return;
      onNews();
    });
  }

  /** Why some file cannot be read, if one cannot. */
  get trouble(): string | undefined {
    return this.readErrors.first;
  }

  get unreadable(): string[] {
    return this.readErrors.all;
  }

  /** Whether reading is held up until the next look. */
  get wantsLook(): boolean {
    return this.scanDueMs === 0;
  }

  /** Whether all whole events that were there at the start have been read, or cannot be. */
  get hasReadBacklog(): boolean {
    if (this.tracker.isInconsistent || this.table.hasUnsettled) return false;
    return this.backlog.isRead(
      (file) => (file.hasUnread || this.order.hasTornEnd(file)) && !this.isBlocked(file),
    );
  }

  progress(): { path: string; offset: number; size: number }[] {
    const isStalled = performance.now() - this.pollDueMs > STALLED_MS;
    return [...this.table.files]
      .filter((file) => file.place !== "missing")
      .map((file) => ({
        path: file.record.path,
        offset: file.committedOffset,
        size: isStalled ? file.estimateSize() : file.record.size,
      }));
  }

  /** Catches up with the file system, and returns what the store should hear before any later piece. */
  async look(): Promise<{ changes: Change[]; lostBytes: number }> {
    if (performance.now() >= this.pollDueMs) this.poll();
    const touched = [...this.touched];
    this.touched.clear();
    for (const file of touched) await this.refresh(file);
    if (performance.now() >= this.scanDueMs) await this.scan();
    return this.table.take();
  }

  /** Appends about `wantedBytes` to `out`, or less if no more is there. */
  async read(out: ByteWriter, wantedBytes: number): Promise<Piece[]> {
    const pieces: Piece[] = [];
    let leftBytes = wantedBytes;
    for (const [log, files] of [...this.order.logs]) {
      for (let index = 0; index < files.length && leftBytes > 0 && this.scanDueMs > 0; index++) {
        const file = files[index]!;
        if (file.place === "missing" && this.table.isUnsettled(file)) break;
        if (file.place === "missing" || !(file.hasUnread || this.order.hasTornEnd(file))) continue;
        // A torn end may go on in the next file.
        if (this.tracker.holdsBack(file.hasUnread ? file : (files[index + 1] ?? file))) break;
        if (file.record.packedBytes > 0 && this.openArchive?.hasUnread && this.openArchive !== file) break;
        // Its writer may have added to the older file before turning to this one.
        const older = files[index - 1];
        if (older?.place !== "missing" && older && (await this.refresh(older)) && older.hasUnread) break;
        const [before, hadUnread] = [file.record.checkpoint.offset, file.hasUnread];
        const piece = this.scanDueMs > 0 ? await this.readPiece(files, index, out, leftBytes) : undefined;
        if (piece) {
          pieces.push(piece);
          leftBytes -= file.record.checkpoint.offset - before;
          this.order.sendToBack(log, files);
        }
        if (file.hasUnread && !piece) break;
        if (file.hasUnread || (hadUnread && this.order.hasTornEnd(file))) index--;
      }
    }
    return pieces;
  }

  committed(changes: Iterable<Change>): void {
    for (const { file, offset } of changes) if (file) file.committedOffset = offset!.offset as number;
  }

  close(): void {
    this.watcher.close();
    this.handles.closeAll();
  }

  /** It cannot be read, or comes after one of its log that cannot. */
  private isBlocked(file: TrackedFile): boolean {
    if (this.trouble === undefined) return false;
    const files = this.order.logs.get(file.record.log) ?? [];
    return files
      .slice(0, files.indexOf(file) + 1)
      .some((each) => (each === file || each.hasUnread) && this.readErrors.has(each.record.path));
  }

  private async readPiece(
    files: TrackedFile[],
    index: number,
    out: ByteWriter,
    wantedBytes: number,
  ): Promise<Piece | undefined> {
    const { handles, table } = this;
    const { maxEventBytes, format } = this.settings;
    const [older, file, newer] = [files[index - 1], files[index]!, files[index + 1]];
    if (this.readErrors.has(file.record.path)) return undefined;
    try {
      const [first, second] = file.hasUnread ? [older, file] : [file, newer];
      if (
        first?.unreadBytes &&
        first.place !== "missing" &&
        second &&
        second.record.checkpoint.offset === (second.record.checkpoint.heldBytes ?? 0) &&
        second.place !== "missing"
      ) {
        const joined = await readAcross(
          [handles.of(first), handles.of(second)],
          [first.record, second.record],
          out,
          this.settings,
        );
        if (joined) {
          const piece = this.advance(first, joined.reading);
          second.update({ checkpoint: joined.newerCheckpoint });
          const { record } = second;
          return {
            ...piece,
            changes: [...piece.changes, table.changeFor(second)],
            changesUpTo: (at) => [
              ...piece.changesUpTo(at),
              table.changeFor(second, { ...record, checkpoint: joined.newerCheckpointAt(at) }),
            ],
          };
        }
      }
      const open = handles.of(file);
      const reading = await readText(open, file.record, out, {
        wantedBytes,
        maxEventBytes,
        format,
        isFinal: !file.hasUnread,
      });
      if (!reading) file.stuckAtSize = file.record.size;
      const piece = reading && this.advance(file, reading);
      if (piece && file.isLive) file.recent.add(piece.position, out.bytes.subarray(piece.start, piece.end));
      if (open.isCompressed) this.openArchive = file;
      if (open.isCompressed && file.unreadBytes === 0) handles.close(file);
      return piece;
    } catch (error) {
      this.onReadError(file, error);
      return undefined;
    }
  }

  private advance(file: TrackedFile, reading: Reading): Piece {
    const { record } = file;
    file.update({ checkpoint: reading.reached });
    return {
      ...reading.text,
      path: record.path,
      log: record.log,
      changes: [this.table.changeFor(file)],
      changesUpTo: (at) => [this.table.changeFor(file, { ...record, checkpoint: reading.checkpointAt(at) })],
    };
  }

  /** Takes on a file's growth, and returns whether that was all. Anything else is left to a scan. */
  private async refresh(file: TrackedFile): Promise<boolean> {
    if (file.place === "missing" || this.readErrors.has(file.record.path)) return false;
    try {
      const stat = file.place === "detached" ? this.handles.ifOpen(file)?.stat() : statOf(file.record.path);
      if (stat?.inode !== file.record.inode) throw new Moved();
      if (file.isUnchanged(stat)) return true;
      // An empty file cannot show that it was filled, copied and truncated since the last look.
      const wasEmpty = file.record.checkpoint.headBytes === 0;
      if (!(await file.check(this.handles.of(file), stat)) || (wasEmpty && file.record.size > 0))
        throw new Moved();
      this.polled.delete(file);
      this.polled.add(file);
      return true;
    } catch (error) {
      this.onReadError(file, error);
      return false;
    }
  }

  private onReadError(file: TrackedFile, error: unknown): void {
    file.signature = "";
    if (error instanceof Moved) this.scanDueMs = 0;
    else this.readErrors.note(file.record.path, error);
    if (!(error instanceof Moved) && this.openArchive === file) this.openArchive = undefined;
  }

  private poll(): void {
    this.pollDueMs = performance.now() + POLL_MS * 0.9;
    this.watcher.poll(POLLED);
    for (const file of this.polled) {
      if (this.polled.size > POLLED && file.place !== "detached") this.polled.delete(file);
      else this.touched.add(file);
      const open =
        file.place === "detached" && file.unreadBytes === 0 ? this.handles.ifOpen(file) : undefined;
      const stat = open?.stat();
      if (stat?.signature !== file.signature) continue;
      const lingeredMs = Math.min(file.quietMs, Date.now() - file.record.leftMs);
      if (lingeredMs > (stat.isDeleted ? LINGER_MS : MOVED_LINGER_MS)) this.handles.close(file);
    }
  }

  private async scan(): Promise<void> {
    const { tracker, table } = this;
    this.scanDueMs = performance.now() + SCAN_EVERY_MS;
    const listing = await tracker.scan();
    if (!tracker.isInconsistent) table.settle();
    const watchesMore = this.watcher.watch(listing.watched);
    const againMs = watchesMore
      ? 0
      : table.hasUnsettled || tracker.waiting.size > 0
        ? SETTLE_MS / 2
        : this.trouble
          ? 4 * POLL_MS
          : Infinity;
    this.scanDueMs = tracker.isInconsistent ? 0 : Math.min(this.scanDueMs, performance.now() + againMs);

    const files = [...table.files].filter((file) => file.place !== "missing" || table.isUnsettled(file));
    this.order.rebuild(files);
    this.byPath = new Map(
      files.flatMap((file) => (file.place === "listed" ? [[file.record.path, file]] : [])),
    );
    this.unfollowed = new Set(Array.from(listing.files.values(), (found) => found.path));
    this.polled = new Set(files.toSorted((a, b) => a.record.modifiedMs - b.record.modifiedMs));
    if (this.openArchive?.place === "missing") this.openArchive = undefined;
    if (!tracker.isInconsistent) this.backlog.note(files, tracker.waiting);
  }
}
