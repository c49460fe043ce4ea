/** Runs a connector's tasks on worker threads, and starts a task again if its thread dies. */
import type { ConnectorConfig } from "../config/connector.js";
import type { Log } from "../core/log.js";
import { Backoff, pause } from "../core/waiting.js";
import { RemoteTask } from "./remote-task.js";
import {
  addCounters,
  idleStatus,
  type TaskOutcome,
  type TaskSpec,
  type TaskStatus,
  zeroCounters,
} from "./task.js";

/** A thread that dies this often running, each time before it has worked this long, is given up. */
const MOST_EARLY_DEATHS = 5;
const EARLY_DEATH_MS = 30_000;
/** A report waits this long for a busy thread, and then gives the last figures. */
const STATUS_WAIT_MS = 1000;

export interface TaskReport extends TaskStatus {
  connector: string;
  id: number;
  kind: ConnectorConfig["kind"];
  /** Set once the task has ended. */
  outcome: TaskOutcome | undefined;
}

/** One task, through however many threads it takes. It starts when it is made. */
export class Supervisor {
  /** Never rejects. */
  readonly ended: Promise<TaskOutcome>;
  private readonly stopping = new AbortController();
  private task: RemoteTask | undefined;
  private refreshing: Promise<void> | undefined;
  private outcome: TaskOutcome | undefined;
  private last: TaskStatus = idleStatus(false);
  /** What earlier threads had counted when they were last asked. */
  private readonly inherited = zeroCounters();

  constructor(
    private readonly spec: Omit<TaskSpec, "hasStarted">,
    private readonly log: Log,
  ) {
    this.ended = this.supervise();
  }

  async report(): Promise<TaskReport> {
    this.refreshing ??= this.refresh().finally(() => (this.refreshing = undefined));
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, STATUS_WAIT_MS);
      void this.refreshing?.then(resolve).finally(() => clearTimeout(timer));
    });
    const counters = { ...this.last.counters };
    addCounters(counters, this.inherited);
    return {
      ...this.last,
      counters,
      connector: this.spec.config.name,
      id: this.spec.id,
      kind: this.spec.config.kind,
      outcome: this.outcome,
    };
  }

  /** Resolves when a report is worth asking for: the task has caught up, or has lost its thread. */
  async untilCaughtUp(): Promise<void> {
    await this.task?.untilCaughtUp();
  }

  /** Has the task commit what it holds and leave its group. */
  stop(): Promise<TaskOutcome> {
    if (!this.stopping.signal.aborted) this.task?.stop();
    this.stopping.abort();
    return this.ended;
  }

  private async refresh(): Promise<void> {
    const { task } = this;
    const status = await task?.status();
    if (status && task === this.task) this.last = status;
  }

  private async supervise(): Promise<TaskOutcome> {
    const backoff = new Backoff(100, 5000);
    for (let earlyDeaths = 0; !this.outcome;) {
      const startedMs = performance.now();
      const { hasStarted, trouble } = this.last;
      // It is not known which of a thread's tasks ended it, so each of them gets one of its own.
      const task = (this.task = new RemoteTask({ ...this.spec, hasStarted, trouble }, earlyDeaths > 0));
      const result = await task.run();
      await this.refresh();
      this.task = undefined;
      await task.close();
      if (result.kind !== "died") {
        this.outcome = result;
        break;
      }
      earlyDeaths = performance.now() - startedMs < EARLY_DEATH_MS ? earlyDeaths + 1 : 1;
      if (earlyDeaths === 1) backoff.reset();
      const reason = `The task's thread died: ${result.reason}.`;
      addCounters(this.inherited, { ...this.last.counters, retries: this.last.counters.retries + 1 });
      this.last = { ...idleStatus(this.last.hasStarted), trouble: reason };
      if (earlyDeaths === MOST_EARLY_DEATHS) this.outcome = { kind: "failed", reason, misconfigured: false };
      else if (!this.stopping.signal.aborted) this.log.warn(`${reason} Starting another.`);
      await pause(this.outcome ? 0 : backoff.nextMs(), this.stopping.signal);
      if (this.stopping.signal.aborted) this.outcome ??= { kind: "stopped" };
    }
    if (this.outcome.kind === "failed") this.log.error(this.outcome.reason);
    return this.outcome;
  }
}

/** Starts the tasks with these ids, or all of the connector's. */
export function startTasks(
  config: ConnectorConfig,
  log: Log,
  { untilCaughtUp = false, ids = Array.from({ length: config.tasksMax }, (_, id) => id) } = {},
): Supervisor[] {
  return ids.map(
    (id) => new Supervisor({ config, id, untilCaughtUp }, log.child({ connector: config.name, task: id })),
  );
}

export function reportsOf(tasks: readonly Supervisor[]): Promise<TaskReport[]> {
  return Promise.all(tasks.map((task) => task.report()));
}
