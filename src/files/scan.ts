/** One look at the folders: what is there, and which of it has been recognised so far. */
import { type Dirent, readdirSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Log } from "../core/log.js";
import type { FilePattern, Found, Listing } from "./discovery.js";
import { type FileTable, type Placed, placeOf } from "./file-table.js";
import type { Handles } from "./handles.js";
import { Moved } from "./open-file.js";
import type { ReadErrors } from "./read-errors.js";
import { stemOf } from "./rotated-names.js";
import { statOf, unlessRefused } from "./stat.js";
import type { TrackedFile } from "./tracked-file.js";

export interface ScanParts {
  pattern: FilePattern;
  table: FileTable;
  handles: Handles;
  readErrors: ReadErrors;
  log: Log;
}

/** A log is looked for this far below its folder, and among this many files there. */
const SEARCH_DEPTH = 3;
const MOST_SEARCHED_BELOW = 10_000;

export function unnamedFile(path: string): Found | undefined {
  const stat = unlessRefused(() => statOf(path));
  return stat && { path, log: path, isLive: false, isNamed: false, isLinked: false, stat };
}

export class Scan {
  readonly listing: Listing;
  /** It met a rotation half-way, so another must follow before anything is read. */
  isInconsistent: boolean;
  /** Listed files that no tracked file is, by inode. */
  readonly unclaimed: Map<string, Found>;
  /** The inodes of those that one is, listed or not. */
  readonly claimed = new Set<string>();
  /** By log: the file that has its name now. */
  readonly live = new Map<string, Found>();
  /** By inode: the missing file that a new one begins like, where that did not prove them to be one. */
  readonly doubts = new Map<string, string>();
  /** The inodes of files that could not be compared with the missing ones. */
  readonly unread = new Set<string>();
  private readonly entriesByFolder = new Map<string, Dirent[]>();
  private readonly searches = new Map<string, Map<string, Found>>();

  constructor(readonly parts: ScanParts) {
    this.listing = parts.pattern.list();
    parts.readErrors.startOver(this.listing);
    this.isInconsistent = this.listing.isInconsistent;
    this.unclaimed = new Map(this.listing.files);
    for (const found of this.unclaimed.values()) if (found.isLive) this.live.set(found.log, found);
  }

  async attempt(path: string, step: () => Promise<void>): Promise<void> {
    try {
      await step();
    } catch (error) {
      if (error instanceof Moved) this.isInconsistent = true;
      else this.parts.readErrors.note(path, error);
    }
  }

  claim({ stat }: Found): void {
    this.unclaimed.delete(stat.inode);
    this.claimed.add(stat.inode);
  }

  release(found: Found): void {
    this.claimed.delete(found.stat.inode);
    this.unclaimed.set(found.stat.inode, found);
  }

  /** The unclaimed files, less those that were rotated before the source first started. */
  unclaimedToRead(): Found[] {
    return [...this.unclaimed.values()].filter((found) => !this.parts.table.isHistory(found));
  }

  /** Whether another file has taken the log's name, or will. If not, the log has ended and was not rotated. */
  goesOn(log: string): boolean {
    return this.live.has(log) || this.parts.pattern.namesLiterally(log);
  }

  /** A file stays part of its log wherever it goes, unless that log has ended and it has a name of its own. */
  place({ record: { log } }: TrackedFile, found: Found): Placed {
    const hasEnded = !this.live.has(log);
    const name = basename(found.path);
    if (found.log === log || (hasEnded && found.isLive && !name.includes(stemOf(log)))) return placeOf(found);
    const isLive = hasEnded && found.isLive && name === basename(log);
    return { ...found, log, isLive, isPart: !isLive };
  }

  entriesOf(folder: string): Dirent[] {
    const entries =
      this.entriesByFolder.get(folder) ??
      unlessRefused(() => readdirSync(folder, { withFileTypes: true })) ??
      [];
    this.entriesByFolder.set(folder, entries);
    return entries;
  }

  /** By inode: the unlisted files that one may have been rotated to. Files of one folder share the map. */
  unlistedNear({ record: { path, log, leftMs }, place, unreadBytes }: TrackedFile): Map<string, Found> {
    // A file that was seen to be read whole and moved out of a drop folder is not worth following.
    const leftUnwatched = place === "missing" && leftMs === 0;
    const depth = this.goesOn(log) || unreadBytes > 0 || leftUnwatched ? SEARCH_DEPTH : 0;
    const key = `${depth} ${dirname(path)}`;
    if (!this.searches.has(key)) this.searches.set(key, this.search(dirname(path), depth));
    return this.searches.get(key)!;
  }

  private search(top: string, mostDepth: number): Map<string, Found> {
    const files = new Map<string, Found>();
    const folders = [{ folder: top, depth: 0 }];
    let leftEntries = MOST_SEARCHED_BELOW;
    for (const { folder, depth } of folders) {
      if (leftEntries <= 0) break;
      for (const entry of this.entriesOf(folder)) {
        if (depth > 0 && leftEntries-- <= 0) break;
        const path = join(folder, entry.name);
        if (entry.isDirectory() && depth < mostDepth) folders.push({ folder: path, depth: depth + 1 });
        if (!entry.isFile()) continue;
        const found = unnamedFile(path);
        if (found && !this.listing.files.has(found.stat.inode)) files.set(found.stat.inode, found);
      }
    }
    return files;
  }
}
