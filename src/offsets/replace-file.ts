/**
 * Replaces a file's content atomically and durably, one writer at a time across threads and processes.
 *
 * A writer's draft in the folder `<file>.lock` is also its lock, held if it is the only draft there. Renaming
 * the draft over the file commits and unlocks in one step. Anyone may delete a draft that has been there too
 * long: if its writer was only slow, the rename fails and it starts again, so no update is ever lost.
 */
import { randomUUID } from "node:crypto";
import { type FileHandle, mkdir, open, readdir, realpath, rename, rm, rmdir, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { systemCode } from "../core/system-error.js";
import { Backoff, pause } from "../core/waiting.js";

const ABANDONED_AFTER_MS = 2000;

/** `update` reads the file and returns its next content. It may be called again. */
export async function replaceFile(
  path: string,
  update: () => Promise<string>,
  signal: AbortSignal,
): Promise<void> {
  const target = await realpath(path).catch(() => path);
  const lock = `${target}.lock`;
  const backoff = new Backoff(2, 50);
  const firstSeenMs = new Map<string, number>();
  let abandonedAfterMs = ABANDONED_AFTER_MS;
  for (;;) {
    signal.throwIfAborted();
    const outcome = await attempt(target, lock, update);
    if (outcome === "done") return await syncFolder(dirname(target));
    // On a disk this slow, writers must not go on deleting each other's drafts.
    if (outcome === "evicted") abandonedAfterMs *= 2;
    else {
      for (const rival of outcome) {
        if (!firstSeenMs.has(rival)) firstSeenMs.set(rival, performance.now());
        if (performance.now() - firstSeenMs.get(rival)! > abandonedAfterMs)
          await rm(join(lock, rival), { force: true });
      }
    }
    await pause(backoff.nextMs() * Math.random(), signal);
  }
}

/** Returns the names of the drafts that stood in the way, if any did. */
async function attempt(
  target: string,
  lock: string,
  update: () => Promise<string>,
): Promise<"done" | "evicted" | string[]> {
  const name = randomUUID();
  const draftPath = join(lock, name);
  let draft: FileHandle | undefined;
  try {
    await mkdir(lock, { recursive: true });
    draft = await open(draftPath, "wx");
    const rivals = (await readdir(lock)).filter((each) => each !== name);
    if (rivals.length > 0) return rivals;
    const former = await stat(target).catch(() => undefined);
    if (former?.isFile()) await draft.chmod(former.mode);
    await draft.writeFile(await update());
    await draft.sync();
    await rename(draftPath, target);
    return "done";
  } catch (error) {
    // Another writer removed the draft, or the folder while it was empty.
    if (systemCode(error) !== "ENOENT") throw error;
    if (draft) return "evicted";
    await stat(dirname(lock));
    return [];
  } finally {
    await draft?.close();
    if (draft) await rm(draftPath, { force: true });
    await rmdir(lock).catch(() => undefined);
  }
}

/** Writes a copy that is on the disk before the original is replaced. */
export async function keepCopy(path: string, content: Buffer): Promise<void> {
  const file = await open(path, "w");
  try {
    await file.writeFile(content);
    await file.sync();
  } finally {
    await file.close();
  }
  await syncFolder(dirname(path));
}

async function syncFolder(path: string): Promise<void> {
  if (process.platform === "win32") return; // It cannot open a folder.
  const folder = await open(path, "r");
  await folder.sync().finally(() => folder.close());
}
