/** Penstock as a library. This file is all that the package exports, so its exports name no other file's types. */
import { announceStart } from "./actors/announce.js";
import { reportsOf, startTasks, type TaskReport } from "./actors/supervisor.js";
import { totalOf } from "./actors/task.js";
import { loadObjects } from "./config/load.js";
import { createLog } from "./core/log.js";

/** The keys and values of a `.properties` file. A key whose value is `undefined` is left out. */
export type Settings = Readonly<Record<string, string | number | boolean | undefined>>;

export interface ConnectorStatus {
  /** `stopped` and `failed` are final: every task has ended. */
  state: "starting" | "running" | "retrying" | "stopped" | "failed";
  /** Why it is retrying, or why it failed. */
  reason: string | undefined;
  /** Messages or events committed since the start, with dead letters and skipped ones. */
  messages: number;
  /** How many of them were dead letters. */
  deadLetters: number;
}

export interface Connector {
  status(): Promise<ConnectorStatus>;
  /** Commits what is held, ends every task, and gives the final status. Never rejects, and may be repeated. */
  stop(): Promise<ConnectorStatus>;
}

/** Starts a sink or a source on worker threads. Throws if the settings are wrong, naming every fault. */
export function startConnector(connector: Settings, worker: Settings = {}): Connector {
  const { config, notices } = loadObjects(connector, worker);
  const log = createLog();
  announceStart(log, notices);
  const tasks = startTasks(config, log);

  const status = async (): Promise<ConnectorStatus> => statusOf(await reportsOf(tasks));
  const stop = async (): Promise<ConnectorStatus> => {
    await Promise.all(tasks.map((task) => task.stop()));
    return status();
  };
  // As in `penstock run`, one task's failure ends the rest.
  for (const task of tasks) void task.ended.then(({ kind }) => kind === "failed" && void stop());
  return { status, stop };
}

function statusOf(reports: TaskReport[]): ConnectorStatus {
  const { messages, deadLetters } = totalOf(reports);
  const status = (state: ConnectorStatus["state"], reason?: string): ConnectorStatus => ({
    state,
    reason,
    messages,
    deadLetters,
  });
  const outcomes = reports.map(({ outcome }) => outcome);
  if (outcomes.every((outcome) => outcome !== undefined)) {
    const failure = outcomes.find((outcome) => outcome.kind === "failed");
    return status(failure ? "failed" : "stopped", failure?.reason);
  }
  const troubled = reports.find(({ trouble }) => trouble !== undefined);
  if (troubled) return status("retrying", troubled.trouble);
  return status(reports.every(({ hasStarted }) => hasStarted) ? "running" : "starting");
}
