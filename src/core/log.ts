/** Each thread's logger: pino JSON lines on standard output, or readable text on a terminal. */
import { isatty } from "node:tty";
import { isMainThread } from "node:worker_threads";
import pino from "pino";

export type Log = pino.Logger;

const STDOUT = 1;

/** Returns to the line's start and erases it, so that text replaces the live progress line. */
export const ERASE_LINE = "\r\x1b[K";

export const onTerminal: boolean = isatty(STDOUT);

interface Entry {
  level: number;
  time: number;
  msg: string;
  connector?: string;
  task?: number;
}

function readable(line: string): string {
  const { level, time, msg, connector, task } = JSON.parse(line) as Entry;
  const clock = new Date(time).toTimeString().slice(0, 8);
  const label = (pino.levels.labels[level] ?? "").padEnd(5);
  const origin = connector === undefined ? "" : `${connector}${task === undefined ? "" : ` task ${task}`}: `;
  // Messages quote users' data, which must not drive the terminal.
  const text = `${origin}${msg}`.replace(/[^\P{Cc}\n]/gu, "\uFFFD");
  return `${ERASE_LINE}${clock} ${label} ${text}\n`;
}

export function createLog(): Log {
  // A worker thread's last lines are lost unless they are written synchronously.
  const output = pino.destination({ dest: STDOUT, sync: true });
  const asked = process.env.PENSTOCK_LOG_LEVEL?.toLowerCase() ?? "info";
  const known = asked === "silent" || Object.hasOwn(pino.levels.values, asked);
  const log = pino(
    { level: known ? asked : "info" },
    onTerminal ? { write: (line: string) => void output.write(readable(line)) } : output,
  );
  if (!known && isMainThread)
    log.warn(`PENSTOCK_LOG_LEVEL is "${asked}". Set it to debug, info, warn, error or silent.`);
  return log;
}
