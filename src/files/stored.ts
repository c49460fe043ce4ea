/** How a file's place is kept in an offset store, as one of Connect's pairs of partition and offset. */
import { Failure } from "../core/failure.js";
import type { Checkpoint } from "./checkpoint.js";
import type { TaskShare } from "./discovery.js";

const FORMAT_VERSION = 1;

type Fields = Record<string, unknown>;

/** A null offset removes the entry. */
export interface Entry {
  partition: Fields;
  offset: Fields | null;
}

/** All that is remembered of a file from one run to the next. */
export interface FileRecord {
  path: string;
  log: string;
  inode: string;
  bornMs: number;
  checkpoint: Checkpoint;
  /** Of the content, when last seen. Whatever lay past the offset is lost if the file goes. */
  size: number;
  /** A compressed file's own size, which spares decoding it at every start. 0 for a plain file. */
  packedBytes: number;
  /** When it was first missed from its folder. 0 while it is there. */
  leftMs: number;
  /** When it was last written. 0 where that is not known. */
  modifiedMs: number;
  /** Its path does not follow from the log's name, and so shows how the log's other parts are named. */
  isPart: boolean;
  /** A copy of it that was seen beside it: its length, and the checksum of its last bytes. */
  copyBytes?: number;
  copyTail?: number;
}

export interface Remembered {
  files: FileRecord[];
  /** By folder: rotated files that were last written by then were there before the source was. */
  historyUntilMs: Map<string, number>;
  /** By path: offsets with nothing to check them by, from JsonSourceConnector or set by hand. */
  unchecked: Map<string, { offset: number; partition: Fields }>;
  /** By task: how many tasks there were when it made its first start, with `source.start=end`. */
  firstStarts: Map<number, number>;
}

export function fileEntry(node: string, { path, checkpoint, leftMs, ...rest }: FileRecord): Entry {
  const { copyBytes, copyTail, ...always } = rest;
  return {
    // Another file may have the path by now.
    partition: { node, file: path, ...(leftMs > 0 && { left: `${leftMs} ${rest.inode}` }) },
    // Connect's offsets hold no arrays.
    offset: {
      version: FORMAT_VERSION,
      ...checkpoint,
      head: checkpoint.head.join(),
      ...always,
      ...(copyBytes !== undefined && { copyBytes, copyTail }),
    },
  };
}

export function folderEntry(node: string, folder: string, historyUntilMs: number | undefined): Entry {
  const offset = historyUntilMs === undefined ? null : { version: FORMAT_VERSION, historyUntilMs };
  return { partition: { node, folder }, offset };
}

export function firstStartEntry(node: string, pattern: string, { task, tasks }: TaskShare): Entry {
  return { partition: { node, folder: pattern, task }, offset: { version: FORMAT_VERSION, tasks } };
}

/** `filename` is `source.filename` as it was written, with which Kafka Connect's JsonSourceConnector began its keys. */
export function recall(entries: Iterable<Entry>, node: string, filename: string): Remembered {
  const remembered: Remembered = {
    files: [],
    historyUntilMs: new Map(),
    unchecked: new Map(),
    firstStarts: new Map(),
  };
  for (const { partition, offset } of entries) {
    const isLegacyKey = String(partition.partition).startsWith(`${filename}-`);
    if (!offset || (!isLegacyKey && partition.node !== node)) continue;
    const path = isLegacyKey
      ? String(partition.partition).slice(filename.length + 1)
      : String(partition.file);
    const unreadable = (remedy: string): Failure =>
      new Failure("fatal", `The stored offset of ${JSON.stringify(partition)} ${remedy}`);
    const number = (name: string): number => {
      const value = offset[name];
      if (typeof value === "number" && value >= 0) return value;
      throw unreadable(`has no number for "${name}". Reset it, or set it to {"offset":N}.`);
    };
    if (offset.version === undefined) {
      remembered.unchecked.set(path, { offset: Math.floor(number("offset")), partition });
    } else if (offset.version !== FORMAT_VERSION) {
      throw unreadable(`has format ${JSON.stringify(offset.version)}. Run the newer Penstock that wrote it.`);
    } else if (typeof partition.task === "number") {
      remembered.firstStarts.set(partition.task, number("tasks"));
    } else if (typeof partition.folder === "string") {
      remembered.historyUntilMs.set(partition.folder, number("historyUntilMs"));
    } else {
      remembered.files.push({
        path,
        log: String(offset.log),
        inode: String(offset.inode),
        bornMs: number("bornMs"),
        checkpoint: {
          offset: number("offset"),
          headBytes: number("headBytes"),
          head: String(offset.head).split(",").map(Number),
          tail: number("tail"),
          ...(offset.crc !== undefined && { crc: number("crc") }),
          ...(offset.nesting !== undefined && { nesting: number("nesting") }),
          skipping: offset.skipping === true,
          ...(offset.heldBytes !== undefined && { heldBytes: number("heldBytes") }),
        },
        size: number("size"),
        packedBytes: number("packedBytes"),
        modifiedMs: typeof offset.modifiedMs === "number" ? offset.modifiedMs : 0,
        isPart: offset.isPart === true,
        ...(offset.copyBytes !== undefined && {
          copyBytes: number("copyBytes"),
          copyTail: number("copyTail"),
        }),
        leftMs: typeof partition.left === "string" ? parseInt(partition.left, 10) : 0,
      });
    }
  }
  return remembered;
}
