/** What rotation does to a file's name. Names say where to look and in which order to read, never what was sent. */
import { basename } from "node:path";

const DATE = String.raw`[._-](?:\d{8}|\d{4}-\d\d-\d\d)[\dT:._-]*`;
const COMPRESSED = /\.(gz|bz2|xz|zst|lz4|zip|Z)$/;
const SUFFIX = new RegExp(String.raw`(?:${DATE}|\.\d+)$`);
/** A mere number before the extension, as in app-2.log, more often names another writer's log. */
const INFIX = new RegExp(String.raw`${DATE}(?=\.[a-z]+$)`, "i");

/** The names that this one may have been rotated from, the plainest first, and last the name itself. */
export function namesBeforeRotation(name: string): string[] {
  const unpacked = name.replace(COMPRESSED, "");
  const bare = unpacked.replace(SUFFIX, "");
  return [...new Set([bare.replace(INFIX, ""), bare, unpacked, name])].filter(Boolean);
}

/** The extension of a compressed file. */
export function compressionOf(path: string): string | undefined {
  return COMPRESSED.exec(path)?.[1];
}

export function isUnsupportedArchive(path: string): boolean {
  return ![undefined, "gz", "zst"].includes(compressionOf(path));
}

export function withoutCompression(path: string): string {
  return path.replace(COMPRESSED, "");
}

/** Whether the path is an archive, and the file that it is made from is among the paths. */
export function hasUncompressedOriginal(path: string, paths: ReadonlySet<string>): boolean {
  return compressionOf(path) !== undefined && paths.has(withoutCompression(path));
}

/** The name that the files of all days share, if this one has a date. */
export function withoutDate(name: string): string {
  return name.replace(INFIX, "");
}

/** What the names that a file is rotated to are likely to hold. */
export function stemOf(path: string): string {
  return basename(path).replace(/(?<=.)\.[^.]*$/, "");
}

/** The same for paths that differ only in their numbers, or in being compressed. */
export function shapeOf(path: string): string {
  return withoutCompression(path).replace(/\d+/g, "0");
}

/** Whether the paths look like two parts of one series, and not like a file and its copy. */
export function differInNumbers(a: string, b: string): boolean {
  return withoutCompression(a) !== withoutCompression(b) && shapeOf(a) === shapeOf(b);
}
