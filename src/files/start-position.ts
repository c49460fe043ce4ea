/** Where reading begins in a file that has no checkpoint. */
import type { FileSettings } from "../config/source.js";
import { ByteWriter } from "../core/byte-writer.js";
import type { Log } from "../core/log.js";
import { type Checkpoint, checkpointOf, SAMPLE_BYTES } from "./checkpoint.js";
import type { Found, Listing, TaskShare } from "./discovery.js";
import { encodingOf, headAsUtf8 } from "./encoding.js";
import type { FileTable } from "./file-table.js";
import { opensArray } from "./json-array.js";
import type { OpenFile } from "./open-file.js";
import { readText } from "./read-events.js";
import { isSameInode, type Stat } from "./stat.js";
import { firstStartEntry, type Remembered } from "./stored.js";

/** Tasks start one after another, so the offsets of the others do not show that this one has run. */
function isFirstStart(
  { files, historyUntilMs, unchecked, firstStarts }: Remembered,
  share: TaskShare,
): boolean {
  if (firstStarts.size === 0) return files.length + historyUntilMs.size + unchecked.size === 0;
  return !firstStarts.has(share.task) && [...firstStarts.values()].every((tasks) => tasks === share.tasks);
}

export class StartPosition {
  private isListingDue: boolean;
  /** By inode: what `source.start=end` skips. */
  private readonly atFirstStart = new Map<string, Stat>();

  constructor(
    private readonly settings: FileSettings,
    share: TaskShare,
    remembered: Remembered,
    private readonly table: FileTable,
    private readonly log: Log,
  ) {
    this.isListingDue = settings.start === "end" && isFirstStart(remembered, share);
    if (this.isListingDue) table.store(firstStartEntry(settings.nodeName, settings.pattern, share));
  }

  noteListing({ files }: Listing): void {
    if (!this.isListingDue) return;
    this.isListingDue = false;
    for (const [inode, { stat }] of files) this.atFirstStart.set(inode, stat);
    if (files.size > 0)
      this.log.info("This is the first start, so source.start=end skips what the files hold.");
  }

  startsAtEnd({ stat }: Found): boolean {
    const first = this.atFirstStart.get(stat.inode);
    return first !== undefined && isSameInode(first, stat) && first.size <= stat.size;
  }

  async of(found: Found, open: OpenFile, size: number): Promise<Checkpoint> {
    const { path, stat } = found;
    const stored = this.table.takeUnchecked(found);
    let checkpoint: Checkpoint | undefined;
    if (stored !== undefined) {
      checkpoint = await startOfEventAt(stored, open, this.settings.maxEventBytes);
      if (checkpoint) this.log.info(`Resuming ${path} from its stored offset, at byte ${checkpoint.offset}.`);
      else
        this.log.warn(`${path} is shorter than its stored offset, ${stored}, so it is read from its start.`);
    } else if (this.startsAtEnd(found)) {
      const heldBytes = open.isCompressed ? size : Math.min(size, this.atFirstStart.get(stat.inode)!.size);
      checkpoint = await this.afterLastEvent(open, heldBytes);
    }
    this.atFirstStart.delete(stat.inode);
    if (checkpoint && checkpoint.offset > 0) return checkpoint;
    const { head, tail } = await open.samples(0);
    return checkpointOf(0, { head: head.subarray(0, size), tail });
  }

  /** Reads the file's end and drops it, so that an event which is half written is sent whole later. */
  private async afterLastEvent(open: OpenFile, size: number): Promise<Checkpoint> {
    const { maxEventBytes, format } = this.settings;
    const from = open.isCompressed ? size : await lineStartBefore(size, open, maxEventBytes);
    let checkpoint = checkpointOf(from, await open.samples(from));
    const out = new ByteWriter(new ArrayBuffer(0));
    const limits = { format, maxEventBytes, wantedBytes: 2 * maxEventBytes, isFinal: false };
    for (; checkpoint.offset < size; out.length = 0) {
      const reading = await readText(open, { checkpoint, size }, out, limits);
      if (!reading) break;
      checkpoint = reading.reached;
    }
    return checkpoint;
  }
}

/** The start of a line that lies at least a whole event before `end`, if there is one near. */
async function lineStartBefore(end: number, open: OpenFile, maxEventBytes: number): Promise<number> {
  if (end <= 2 * maxEventBytes || opensArray(headAsUtf8(await open.head()))) return 0;
  const from = end - (end % 2) - 2 * maxEventBytes;
  const encoding = encodingOf(await open.head());
  const lineFeed = Buffer.from({ utf8: "\n", utf16le: "\n\0", utf16be: "\0\n" }[encoding], "latin1");
  const at = (await open.read(Buffer.allocUnsafe(maxEventBytes), from)).indexOf(lineFeed);
  return at === -1 || at % lineFeed.length !== 0 ? 0 : from + at + lineFeed.length;
}

/**
 * For an offset that came with no checksums. Kafka Connect's JsonSourceConnector may have counted characters, which gives too low an
 * offset, never too high. Undefined if the file is shorter.
 */
async function startOfEventAt(
  offset: number,
  open: OpenFile,
  maxEventBytes: number,
): Promise<Checkpoint | undefined> {
  const from = Math.max(0, offset - maxEventBytes);
  const before = await open.read(Buffer.allocUnsafe(offset - from), from);
  if (before.length < offset - from) return undefined;
  const after = (await open.read(Buffer.allocUnsafe(SAMPLE_BYTES), offset)).toString("latin1");
  const followsEvent = /(^|[\n}])[\s\0]*$/.test(before.subarray(-SAMPLE_BYTES).toString("latin1"));
  const isBetweenEvents = followsEvent && /^([\s\0]*(\{|$))/.test(after);
  const start = isBetweenEvents ? offset : from + before.lastIndexOf("\n{") + 1;
  return checkpointOf(start, await open.samples(start));
}
