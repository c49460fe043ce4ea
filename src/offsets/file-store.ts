/** Offsets in one JSON file, which any number of connectors, threads and processes may share. */
import { readFile } from "node:fs/promises";
import { Failure, messageOf } from "../core/failure.js";
import { systemCode } from "../core/system-error.js";
import { Turns } from "../core/waiting.js";
import { isJsonObject } from "../json/values.js";
import {
  keyText,
  type OffsetChange,
  type OffsetKey,
  parseKey,
  parseOffset,
  type SourceOffset,
} from "./connect-form.js";
import { isJavaSerialized, readJavaMap } from "./java-map.js";
import { keepCopy, replaceFile } from "./replace-file.js";

const FORMAT = "penstock-source-offsets";
const VERSION = 1;
const BACKUP_SUFFIX = ".connect-backup";

/** Errors of the file system that waiting does not cure. */
const WRONG_PLACE = new Set([
  "EACCES",
  "EPERM",
  "EISDIR",
  "ENOTDIR",
  "EROFS",
  "ELOOP",
  "ENAMETOOLONG",
  "EBUSY",
]);

type Entry = OffsetKey & SourceOffset;

export class OffsetFile {
  /** Keeps this store's calls in the order in which they were made. */
  private readonly calls = new Turns();

  constructor(
    private readonly path: string,
    private readonly connector: string,
    private readonly signal: AbortSignal,
  ) {}

  read(): Promise<SourceOffset[]> {
    return this.inTurn("read", async () =>
      this.decode(await this.content())
        .filter(({ connector }) => connector === this.connector)
        .map(({ partition, offset }) => ({ partition, offset })),
    );
  }

  async write(changes: OffsetChange[], transaction?: unknown): Promise<void> {
    if (transaction) throw new Error("An offsets file cannot join a transaction.");
    if (changes.length === 0) return;
    const { path, connector } = this;
    const update = async (): Promise<string> => {
      const content = await this.content();
      const entries = new Map(this.decode(content).map((entry) => [keyText(entry), entry]));
      if (isJavaSerialized(content)) await keepCopy(path + BACKUP_SUFFIX, content);
      for (const { partition, offset } of changes) {
        if (offset) entries.set(keyText({ connector, partition }), { connector, partition, offset });
        else entries.delete(keyText({ connector, partition }));
      }
      const lines = Array.from(entries.values(), (entry) => `\n${JSON.stringify(entry)}`);
      return `{"format":"${FORMAT}","version":${VERSION},"offsets":[${lines.join(",")}\n]}\n`;
    };
    await this.inTurn("write", () => replaceFile(path, update, this.signal));
  }

  close(): void {
    // Nothing is held between calls.
  }

  private inTurn<T>(doing: string, work: () => Promise<T>): Promise<T> {
    return this.calls.take(work).catch((error: unknown) => {
      const code = systemCode(error);
      if (code === undefined) throw error;
      const message = `Cannot ${doing} the offsets file ${this.path}: ${messageOf(error)}.`;
      if (!WRONG_PLACE.has(code)) throw new Failure("outage", message, { cause: error });
      const remedy = "Set offset.storage.file.filename to a file in a folder that this user may write to.";
      throw new Failure("mistake", `${message} ${remedy}`, { cause: error });
    });
  }

  private async content(): Promise<Buffer> {
    try {
      return await readFile(this.path);
    } catch (error) {
      if (systemCode(error) === "ENOENT") return Buffer.alloc(0);
      throw error;
    }
  }

  private decode(content: Buffer): Entry[] {
    if (content.length === 0) return [];
    try {
      return isJavaSerialized(content) ? connectEntries(content) : this.ownEntries(content);
    } catch (error) {
      if (error instanceof Failure) throw error;
      // The parser's own message would quote the file, which may be any file.
      const cause = error instanceof SyntaxError ? "it is not JSON" : messageOf(error);
      throw new Failure(
        "mistake",
        `${this.path} is damaged, or is not an offsets file: ${cause}. Restore it, correct ` +
          "offset.storage.file.filename, or delete the file to send every event again.",
      );
    }
  }

  private ownEntries(content: Buffer): Entry[] {
    const file: unknown = JSON.parse(content.toString());
    if (!isJsonObject(file) || file.format !== FORMAT) throw new Error("it does not name the format");
    if (file.version !== VERSION) {
      throw new Failure(
        "mistake",
        `The offsets file ${this.path} has version ${JSON.stringify(file.version)}, and this Penstock reads version ${VERSION}. Upgrade Penstock.`,
      );
    }
    const entries: unknown = file.offsets;
    if (Array.isArray(entries) && entries.every(isEntry)) return entries;
    throw new Error("an entry lacks its connector, partition or offset");
  }
}

function isEntry(entry: unknown): entry is Entry {
  if (!isJsonObject(entry)) return false;
  return typeof entry.connector === "string" && isJsonObject(entry.partition) && isJsonObject(entry.offset);
}

/** What Connect's FileOffsetBackingStore wrote. Like Connect, it passes over keys that name no partition. */
function connectEntries(content: Buffer): Entry[] {
  return readJavaMap(content).flatMap(([keyBytes, valueBytes]) => {
    const key = parseKey(keyBytes);
    const offset = parseOffset(valueBytes);
    if (key && offset === undefined) throw new Error(`an offset of ${key.connector} is not a JSON object`);
    return key && offset ? [{ ...key, offset }] : [];
  });
}
