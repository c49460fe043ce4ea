/** `penstock run`: standalone mode. */
import { announceStart } from "../actors/announce.js";
import { reportsOf, startTasks, type Supervisor, type TaskReport } from "../actors/supervisor.js";
import { totalOf } from "../actors/task.js";
import type { ConnectorConfig } from "../config/connector.js";
import { loadConfiguration } from "../config/load.js";
import { onPort } from "../config/rest.js";
import { createLog, type Log, onTerminal } from "../core/log.js";
import { pause, unlessAborted } from "../core/waiting.js";
import { Exit } from "./exit.js";
import { showProgress } from "./progress-line.js";
import { onStopSignal } from "./signals.js";
import { count, counted } from "./text.js";

const POLL_MS = 20;

export async function run(
  files: string[],
  options: { untilCaughtUp?: boolean; port?: number },
): Promise<Exit> {
  const configuration = loadConfiguration(files);
  const { worker, connectors, notices } = configuration;
  if (options.port !== undefined) worker.rest = onPort(worker.rest, options.port);
  for (const config of connectors)
    if (config.kind === "sink")
      config.origin = { kind: "files", files: configuration.files.get(config.name)! };
  const log = createLog();
  announceStart(log, notices);

  const ending = new AbortController();
  onStopSignal(log, () => ending.abort());
  const tasks: Supervisor[] = [];
  // Without a port, the HTTP framework is never loaded.
  const service = worker.rest.hasPort ? await import("../service/standalone.js") : undefined;
  const server = await service?.serveStandalone(configuration, tasks, log);
  try {
    return await runTasks(connectors, options.untilCaughtUp ?? false, { tasks, ending, log });
  } finally {
    await server?.close();
  }
}

/** Adds each task to `tasks` as it starts it. */
async function runTasks(
  connectors: ConnectorConfig[],
  untilCaughtUp: boolean,
  { tasks, ending, log }: { tasks: Supervisor[]; ending: AbortController; log: Log },
): Promise<Exit> {
  const start = (kind: ConnectorConfig["kind"]): Supervisor[] => {
    const wanted = ending.signal.aborted ? [] : connectors.filter((config) => config.kind === kind);
    const started = wanted.flatMap((config) => startTasks(config, log, { untilCaughtUp }));
    for (const task of started) void task.ended.then(({ kind }) => kind === "failed" && ending.abort());
    tasks.push(...started);
    return started;
  };
  ending.signal.addEventListener("abort", () => tasks.forEach((task) => void task.stop()));
  const showing = onTerminal && showProgress(tasks, ending.signal);

  // Sinks start second: their topics then exist, and what they must catch up with includes the sources' events.
  const sources = start("source");
  let unreadable: string[] = [];
  if (untilCaughtUp) {
    await untilAllCaughtUp(sources, ending.signal);
    // These fail the run only at its end, so that they hold up no other file, task or sink.
    unreadable = (await reportsOf(sources)).flatMap((report) => report.unreadable ?? []);
    await Promise.all(sources.map((task) => task.stop()));
    await untilAllCaughtUp(start("sink"), ending.signal);
    if (!ending.signal.aborted && unreadable.length === 0) log.info("Caught up.");
    ending.abort();
  } else {
    await untilAll(sources, (report) => report.hasStarted || report.trouble !== undefined, ending.signal);
    start("sink");
  }
  const [outcomes] = await Promise.all([Promise.all(tasks.map((task) => task.ended)), showing]);

  const failures = outcomes.filter((outcome) => outcome.kind === "failed");
  if (failures.length > 0)
    return failures.every((failure) => failure.misconfigured) ? Exit.Misconfigured : Exit.Failed;
  const reports = await reportsOf(tasks);
  if (sources.length > 0) summarize(log, reports.slice(0, sources.length), "event");
  if (tasks.length > sources.length) summarize(log, reports.slice(sources.length), "message");
  for (const reason of unreadable) log.error(`Not caught up. ${reason}`);
  return unreadable.length > 0 ? Exit.Failed : Exit.Done;
}

function summarize(log: Log, reports: TaskReport[], noun: string): void {
  const { messages, tombstones, deadLetters, unmatched, unknownFields, skippedEvents, lostBytes } =
    totalOf(reports);
  const notLoaded = [
    deadLetters > 0 && counted(deadLetters, "dead letter"),
    tombstones > 0 && counted(tombstones, "tombstone"),
    skippedEvents > 0 && `${counted(skippedEvents, "event")} skipped`,
    unmatched > 0 && `${count(unmatched)} unmatched`,
    unknownFields > 0 && `${counted(unknownFields, "value")} without a column`,
    lostBytes > 0 && `${counted(lostBytes, "byte")} lost`,
  ];
  const details = notLoaded.some(Boolean) ? ` (${notLoaded.filter(Boolean).join(", ")})` : "";
  log.info(
    { messages, tombstones, deadLetters, unmatched, unknownFields, skippedEvents },
    `Stopped after ${counted(messages, noun)}${details}.`,
  );
}

/** Asking for reports all along would slow the tasks. */
function untilAllCaughtUp(tasks: Supervisor[], ending: AbortSignal): Promise<void> {
  const told = (): Promise<unknown> => Promise.all(tasks.map((task) => task.untilCaughtUp()));
  return untilAll(tasks, (report) => report.caughtUp, ending, told);
}

/** All at one time. Each look at the reports first waits for `worthAsking`. */
async function untilAll(
  tasks: Supervisor[],
  holds: (report: TaskReport) => boolean,
  ending: AbortSignal,
  worthAsking?: () => Promise<unknown>,
): Promise<void> {
  while (!ending.aborted) {
    if (worthAsking) await unlessAborted(worthAsking(), ending).catch(() => undefined);
    if ((await reportsOf(tasks)).every(holds)) return;
    await pause(POLL_MS, ending);
  }
}
