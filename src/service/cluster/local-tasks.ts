/** The tasks on this node. Told what should be running, it starts and stops supervisors until that is so. */
import { Supervisor } from "../../actors/supervisor.js";
import type { TaskStatus } from "../../actors/task.js";
import type { ConnectorConfig } from "../../config/connector.js";
import type { Log } from "../../core/log.js";
import type { TaskRecord } from "./status-store.js";

export interface TaskAssignment {
  connector: string;
  slot: number;
  /** The connector's present revision, and the oldest at which this task may have been started. */
  revision: number;
  since: number;
  isPaused: boolean;
  /** A source's task that has no name of its own to keep offsets under. It must stop, even if it is running. */
  isBarred: boolean;
  /** The config, or why the task cannot run on this node. */
  work: ConnectorConfig | string;
}

interface LocalTask {
  /** As it was when the task was started. */
  assignment: TaskAssignment;
  /** Until its thread has ended. */
  supervisor?: Supervisor;
  isStopping?: true;
  trace?: string;
  failedMs?: number;
  status?: TaskStatus;
}

export type LocalRecord = TaskRecord & Pick<TaskAssignment, "connector">;

const nameOf = ({ connector, slot }: TaskAssignment): string => `${slot} ${connector}`;

export class LocalTasks {
  private assignments = new Map<string, TaskAssignment>();
  private readonly tasks = new Map<string, LocalTask>();
  private isClosed = false;

  constructor(
    private readonly log: Log,
    /** Of this node's REST API. */
    private readonly url: string,
    private readonly onChange: () => void,
  ) {}

  get hasThreads(): boolean {
    return [...this.tasks.values()].some((task) => task.supervisor);
  }

  follow(assignments: TaskAssignment[]): void {
    this.assignments = new Map(
      this.isClosed ? [] : assignments.map((assignment) => [nameOf(assignment), assignment]),
    );
    this.settle();
  }

  /** Has every task commit and end, and starts no more. */
  async close(): Promise<void> {
    this.isClosed = true;
    this.follow([]);
    await Promise.all([...this.tasks.values()].flatMap((task) => task.supervisor?.ended ?? []));
  }

  /** Asks the threads for their figures. */
  async refresh(): Promise<void> {
    await Promise.all([...this.tasks.values()].map((task) => this.ask(task)));
  }

  /** With the figures of the last `refresh`. */
  records(): LocalRecord[] {
    return [...this.tasks.values()].map((task) => {
      const { connector, slot, revision } = task.assignment;
      const { trace, failedMs, status } = task;
      return { connector, slot, revision, state: stateOf(task), trace, failedMs, status };
    });
  }

  private settle(): void {
    const draining = new Set<string>();
    for (const [name, task] of this.tasks) {
      const assignment = this.assignments.get(name);
      const isCurrent =
        assignment &&
        assignment.since <= task.assignment.revision &&
        assignment.isBarred === task.assignment.isBarred;
      if (!task.supervisor) {
        // A failed task stays as it is through a pause.
        if (!isCurrent || (task.trace === undefined && !assignment.isPaused)) this.tasks.delete(name);
      } else if (task.isStopping || !isCurrent || assignment.isPaused) {
        task.isStopping = true;
        void task.supervisor.stop();
        draining.add(task.assignment.connector);
      }
    }
    // A source's new task may be given files that any of its old ones is still reading.
    for (const [name, assignment] of this.assignments)
      if (!this.tasks.has(name) && !draining.has(assignment.connector))
        this.tasks.set(name, this.start(assignment));
    this.onChange();
  }

  private start(assignment: TaskAssignment): LocalTask {
    const { connector, slot, work } = assignment;
    const log = this.log.child({ connector, task: slot });
    if (typeof work === "string") {
      log.error(work);
      return { assignment, trace: work, failedMs: Date.now() };
    }
    if (assignment.isPaused) return { assignment };
    const config: ConnectorConfig =
      work.kind === "sink" ? { ...work, origin: { kind: "rest", url: this.url } } : work;
    const supervisor = new Supervisor({ config, id: slot, untilCaughtUp: false }, log);
    const task: LocalTask = { assignment, supervisor };
    void supervisor.ended.then(async (outcome) => {
      await this.ask(task);
      task.supervisor = undefined;
      if (outcome.kind === "failed") Object.assign(task, { trace: outcome.reason, failedMs: Date.now() });
      else log.info("Stopped.");
      this.settle();
    });
    return task;
  }

  private async ask(task: LocalTask): Promise<void> {
    task.status = (await task.supervisor?.report()) ?? task.status;
  }
}

function stateOf({ supervisor, trace, status }: LocalTask): TaskRecord["state"] {
  if (trace !== undefined) return "FAILED";
  if (!supervisor) return "PAUSED";
  // A task with a wrong password is never seen RUNNING.
  return status?.hasStarted || status?.trouble ? "RUNNING" : "UNASSIGNED";
}
