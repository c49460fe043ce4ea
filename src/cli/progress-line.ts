/** The live line on a terminal: rate, lag and time left. */
import { writeSync } from "node:fs";
import { reportsOf, type Supervisor, type TaskReport } from "../actors/supervisor.js";
import { type Counters, lagOf, totalOf } from "../actors/task.js";
import { groupBy } from "../core/group-by.js";
import { ERASE_LINE } from "../core/log.js";
import { pause } from "../core/waiting.js";
import { count, counted, oneLine } from "./text.js";

const REDRAW_MS = 250;
/** Counters move only at commits, so the rate is taken over several. */
const RATE_WINDOW_MS = 5000;

function duration(seconds: number): string {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

function size(bytes: number): string {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${(bytes / 1000 ** power).toFixed(power === 0 ? 0 : 1)} ${["B", "kB", "MB", "GB"][power]}`;
}

/** One kind's tasks, and their counters of `seconds` ago. */
export function describeProgress(reports: TaskReport[], earlier: Counters, seconds: number): string {
  const now = totalOf(reports);
  const rate = (counter: keyof Counters): number =>
    seconds > 0 ? (now[counter] - earlier[counter]) / seconds : 0;
  const isSource = reports[0]?.kind === "source";
  const lag = reports.reduce((sum, report) => sum + lagOf(report), 0);
  const lagPerSecond = rate(isSource ? "bytes" : "messages");
  const trouble = reports.find((report) => report.trouble !== undefined)?.trouble;
  const parts = [
    `${count(now.messages)} ${isSource ? "events" : "messages"}`,
    `${count(rate("messages"))}/s`,
    `lag ${isSource ? size(lag) : count(lag)}`,
  ];
  if (now.deadLetters > 0) parts.push(counted(now.deadLetters, "dead letter"));
  if (now.lostBytes > 0) parts.push(`${size(now.lostBytes)} lost`);
  if (reports.some(({ throttling }) => throttling !== undefined)) parts.push("throttled by a Kafka quota");
  if (trouble !== undefined) parts.push(`retrying: ${oneLine(trouble)}`);
  else if (lag > 0 && lagPerSecond > 0) parts.push(`${duration(lag / lagPerSecond)} left`);
  return parts.join(" · ");
}

/** Tasks may be added to the list while it runs. */
export async function showProgress(tasks: Supervisor[], ending: AbortSignal): Promise<void> {
  let samples: { atMs: number; reports: TaskReport[] }[] = [];
  while (!ending.aborted) {
    const reports = await reportsOf(tasks);
    const now = { atMs: performance.now(), reports };
    samples = [...samples.filter(({ atMs }) => now.atMs - atMs <= RATE_WINDOW_MS), now];
    const [first = now] = samples;
    const lines = [...groupBy(reports, (report) => report.kind)].map(([kind, ofKind]) =>
      describeProgress(
        ofKind,
        totalOf(first.reports.filter((report) => report.kind === kind)),
        (now.atMs - first.atMs) / 1000,
      ),
    );
    const width = (process.stdout.columns || 80) - 1;
    writeSync(process.stdout.fd, ERASE_LINE + lines.join(" → ").slice(0, width));
    await pause(REDRAW_MS, ending);
  }
  writeSync(process.stdout.fd, ERASE_LINE);
}
