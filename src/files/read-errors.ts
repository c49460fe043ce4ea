/** Files and folders that cannot be read just now. They hold up no others, and each is logged once. */
import { dirname } from "node:path";
import { messageOf } from "../core/failure.js";
import type { Log } from "../core/log.js";
import { systemCode } from "../core/system-error.js";
import { UnreadableArchive } from "./archives.js";
import type { Listing } from "./discovery.js";
import { OutsideAllowedFolders } from "./open-file.js";

export class ReadErrors {
  private byPath = new Map<string, string>();
  private unlisted = new Set<string>();
  private said = new Set<string>();
  private saidBefore = new Set<string>();

  constructor(private readonly log: Log) {}

  get first(): string | undefined {
    return this.byPath.values().next().value;
  }

  get all(): string[] {
    return [...this.byPath.values()];
  }

  /** Every scan tries them all again. */
  startOver({ refused, irregular }: Listing): void {
    [this.saidBefore, this.said] = [this.said, new Set()];
    this.byPath = new Map();
    this.unlisted = new Set(refused.keys());
    for (const [path, error] of refused) this.note(path, error);
    for (const path of irregular) this.warnOnce(`${path} is not read: it is not a regular file.`);
  }

  has(path: string): boolean {
    return this.byPath.has(path);
  }

  /** Whether the path's absence from the listing means nothing. */
  hides(path: string): boolean {
    for (let above = path; this.unlisted.size > 0; above = dirname(above)) {
      if (this.unlisted.has(above)) return true;
      if (above === dirname(above)) break;
    }
    return false;
  }

  /** Throws any error that is not the file's own fault. */
  note(path: string, error: unknown): void {
    const code = systemCode(error);
    let reason: string;
    if (error instanceof OutsideAllowedFolders) {
      reason = `${path} lies outside the folders that the worker allows. Ask its operator to allow this one.`;
    } else if (error instanceof UnreadableArchive) {
      reason = `${path} ${error.message}`;
    } else if (code === undefined) {
      throw error;
    } else {
      const remedy = code === "EACCES" ? "Let this user read it." : "It is tried again.";
      reason = `Cannot read ${path}: ${messageOf(error).replace(/, \w+( '.*')?$/s, "")}. ${remedy}`;
    }
    this.byPath.set(path, reason);
    this.warnOnce(reason);
  }

  /** The text is not logged again while each scan repeats it. */
  warnOnce(text: string): void {
    if (!this.said.has(text) && !this.saidBefore.has(text)) this.log.warn(text);
    this.said.add(text);
  }
}
