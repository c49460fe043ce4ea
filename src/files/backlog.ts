/** What the files held when a task started, for `--until-caught-up`. */
import type { TrackedFile } from "./tracked-file.js";

export class Backlog {
  /** The size of each file that was there at the start. Undefined until a scan has seen them all. */
  private sizes: Map<TrackedFile, number> | undefined;
  /** The inodes of files that were there at the start, and are not followed yet. */
  private awaited = new Set<string>();

  /** Takes a consistent scan's files, and the inodes of those that wait to be followed. */
  note(files: TrackedFile[], waiting: Iterable<string>): void {
    const due = this.sizes ? files.filter((file) => this.awaited.has(file.record.inode)) : files;
    this.awaited = new Set([...waiting].filter((inode) => !this.sizes || this.awaited.has(inode)));
    this.sizes ??= new Map();
    for (const file of due) this.sizes.set(file, file.record.size);
  }

  /** Whether each file has been read as far as it reached at the start, or as far as it can be. */
  isRead(canReadOn: (file: TrackedFile) => boolean): boolean {
    if (!this.sizes || this.awaited.size > 0) return false;
    for (const [file, size] of this.sizes) {
      if (file.place !== "missing" && file.record.checkpoint.offset < size && canReadOn(file)) return false;
      this.sizes.delete(file);
    }
    return true;
  }
}
