// Processes and folders that must not outlive this process, however it ends. reaper.js sees to that.
import { type ChildProcess, spawn, type SpawnOptions } from "node:child_process";
import { mkdtempSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
}

export interface OwnedProcess {
  child: ChildProcess;
  /** Resolves once the process has ended and its output has been read. Rejects if it never started. */
  exited: Promise<Exit>;
  /** Signals the process and all in its group, and waits for its end. Harmless after the end. */
  stop(signal?: NodeJS.Signals): Promise<Exit>;
}

export interface OwnedOptions extends SpawnOptions {
  /** The signal that ends the process at once. SIGKILL by default. */
  stopSignal?: NodeJS.Signals;
}

export interface Outcome extends Exit {
  stdout: string;
  stderr: string;
  /** Both streams, in the order in which they arrived. */
  output: string;
}

const REMEDIES: Record<string, string> = {
  java: "Kafka needs Java 17 or later (Debian: apt-get install default-jre-headless).",
  mvn: "Maven fetches Kafka, once (Debian: apt-get install maven).",
  psql: "Install PostgreSQL's client (Debian: apt-get install postgresql-client).",
};

const processes = new Map<OwnedProcess, { pid: number; stopSignal: NodeJS.Signals }>();
const folders = new Set<string>();
let reaper: ChildProcess | undefined;

function tellReaper(): void {
  if (!reaper) {
    // It shares our stderr, so whoever reads that to its end has also waited for the clearing away.
    reaper = spawn(process.execPath, [fileURLToPath(new URL("reaper.js", import.meta.url))], {
      detached: true,
      stdio: ["pipe", "ignore", "inherit"],
      env: {},
    });
    reaper.unref();
  }
  reaper.stdin?.write(`${JSON.stringify({ processes: [...processes.values()], folders: [...folders] })}\n`);
}

export function makeOwnedFolder(name: string, parent = tmpdir()): string {
  const folder = mkdtempSync(join(parent, `penstock-${name}-`));
  folders.add(folder);
  tellReaper();
  return folder;
}

export async function removeOwnedFolder(folder: string): Promise<void> {
  await rm(folder, { recursive: true, force: true, maxRetries: 5 });
  if (folders.delete(folder)) tellReaper();
}

/** The process gets a group of its own, so Ctrl-C reaches only its owner, who chooses what stops first. */
export function spawnOwned(command: string, args: string[], options: OwnedOptions = {}): OwnedProcess {
  const { stopSignal = "SIGKILL", ...spawnOptions } = options;
  const child = spawn(command, args, { ...spawnOptions, detached: true });
  const { pid } = child;
  const exited = new Promise<Exit>((resolve, reject) => {
    child.once("close", (code, signal) => resolve({ code, signal }));
    child.once("error", (cause: NodeJS.ErrnoException) => {
      const reason = cause.code === "ENOENT" ? "it was not found" : cause.message;
      reject(new Error(`Cannot run ${command}: ${reason}. ${REMEDIES[command] ?? ""}`.trim(), { cause }));
    });
  });
  const owned: OwnedProcess = {
    child,
    exited,
    stop(signal = stopSignal) {
      child.ref();
      if (pid !== undefined && processes.has(owned)) process.kill(-pid, signal);
      return exited;
    },
  };
  if (pid !== undefined) {
    processes.set(owned, { pid, stopSignal });
    tellReaper();
    child.once("exit", () => {
      processes.delete(owned);
      tellReaper();
    });
  }
  return owned;
}

/** Ends the newest process first, so that clients go before their servers. Then removes the folders. */
export async function releaseAllOwned(): Promise<void> {
  for (const owned of [...processes.keys()].reverse()) await owned.stop();
  await Promise.all([...folders].map(removeOwnedFolder));
}

/** Returns an object whose texts grow as the process writes. */
export function captureOutput(child: ChildProcess): Pick<Outcome, "stdout" | "stderr" | "output"> {
  const captured = { stdout: "", stderr: "", output: "" };
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream]?.setEncoding("utf8").on("data", (text: string) => {
      captured[stream] += text;
      captured.output += text;
    });
  }
  return captured;
}

/** Runs a program to its end, whatever its exit status. */
export async function run(
  command: string,
  args: string[],
  { stdin, ...options }: OwnedOptions & { stdin?: string | Buffer } = {},
): Promise<Outcome> {
  const { child, exited } = spawnOwned(command, args, options);
  const captured = captureOutput(child);
  // A program may end without reading its input. Its exit status tells why.
  child.stdin?.on("error", () => {}).end(stdin);
  return { ...(await exited), ...captured };
}

/** Returns the standard output of a run that succeeded, and throws all the output of one that did not. */
export function stdoutOf(what: string, { code, signal, stdout, output }: Outcome): string {
  if (code !== 0) throw new Error(`${what} failed (${signal ?? `exit status ${code}`}):\n${output}`);
  return stdout;
}
