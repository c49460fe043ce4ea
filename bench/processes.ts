// Processor time of other processes, from Linux's /proc. Elsewhere, or for a remote server, it is unknown.
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import type { Bench } from "./dataset.js";

export interface ServerCpu {
  brokerSeconds: number | undefined;
  databaseSeconds: number | undefined;
}

const TICKS_PER_SECOND = 100;
const LISTENING = "0A";

/** A process may end while it is looked at. */
function orNothing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

function allPids(): string[] {
  return orNothing(() => readdirSync("/proc").filter((name) => /^\d+$/.test(name))) ?? [];
}

function statusOf(pid: string): { parent: string; seconds: number; endedTicks: number } | undefined {
  const fields = orNothing(() => readFileSync(`/proc/${pid}/stat`, "utf8"))
    ?.replace(/.*\) /s, "")
    .split(" ");
  if (!fields) return undefined;
  // User and system time, then the same for the children that have ended.
  const [ownTicks, endedTicks] = [11, 13].map((at) => Number(fields[at]) + Number(fields[at + 1]));
  return {
    parent: fields[1]!,
    seconds: (ownTicks! + endedTicks!) / TICKS_PER_SECOND,
    endedTicks: endedTicks!,
  };
}

/** Of a process and its children. */
export function cpuSecondsOf(pid: string | undefined): number | undefined {
  const own = pid && statusOf(pid);
  if (!own) return undefined;
  const children = allPids()
    .flatMap((other) => statusOf(other) ?? [])
    .filter(({ parent }) => parent === pid);
  // A child that ended meanwhile is in neither count.
  if (statusOf(pid)?.endedTicks !== own.endedTicks) return cpuSecondsOf(pid);
  return children.reduce((sum, { seconds }) => sum + seconds, own.seconds);
}

export function peakBytesOf(pid: string): number {
  return 1024 * Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))![1]);
}

export function listenerOn(address: string): string | undefined {
  const [, port] = /^(?:127\.0\.0\.1|localhost):(\d+)$/.exec(address) ?? [];
  const sockets = ["tcp", "tcp6"]
    .flatMap(
      (table) =>
        orNothing(() => readFileSync(`/proc/net/${table}`, "utf8").trim().split("\n").slice(1)) ?? [],
    )
    .map((line) => line.trim().split(/\s+/))
    .filter(
      ([, local, , state]) => state === LISTENING && parseInt(local!.split(":")[1]!, 16) === Number(port),
    )
    .map((fields) => `socket:[${fields[9]}]`);
  const holds = (pid: string, fd: string): boolean =>
    sockets.includes(orNothing(() => readlinkSync(`/proc/${pid}/fd/${fd}`)) ?? "");
  return allPids().find((pid) =>
    orNothing(() => readdirSync(`/proc/${pid}/fd`))?.some((fd) => holds(pid, fd)),
  );
}

/** Returns a function that tells what the broker and the database have used since. */
export function watchServers({ brokers, database }: Bench): () => ServerCpu {
  const pids = [brokers, new URL(database.url).host].map(listenerOn);
  const before = pids.map(cpuSecondsOf);
  return () => {
    const [brokerSeconds, databaseSeconds] = pids.map(cpuSecondsOf).map((now, i) => now && now - before[i]!);
    return { brokerSeconds, databaseSeconds };
  };
}
