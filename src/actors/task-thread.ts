/** The threads that tasks run on. Sinks share them, one for each core at most, so that an idle task costs little. */
import { setMaxListeners } from "node:events";
import { availableParallelism } from "node:os";
import { type MessagePort, Worker } from "node:worker_threads";
import type { TaskSpec } from "./task.js";
import { THREAD_LIMITS, threadEntry } from "./threads.js";

/** All that a task's thread is told. The rest passes through the ports. */
export type ThreadMessage =
  { kind: "start"; spec: TaskSpec; taskPort: MessagePort; poolPort: MessagePort } | { kind: "ping" };

/** A thread that leaves this many pings in a row unanswered is stuck in one task, and starves the others. */
const MOST_MISSED_PINGS = 3;
const PING_GAP_MS = 10_000;

const sharedThreads = new Set<TaskThread>();
let spare: TaskThread | undefined;

export class TaskThread {
  /** Aborts, with the reason, when the thread has ended. */
  readonly gone: AbortSignal;
  private readonly worker = new Worker(threadEntry("actors/task-entry"), {
    workerData: { hostsTasks: true },
    resourceLimits: THREAD_LIMITS,
    // An embedding program's flags are not for this thread or its pool: under --input-type no file loads.
    execArgv: [],
  });
  private readonly ending = new AbortController();
  private taskCount = 0;
  private missedPings = 0;
  private whyEnded: string | undefined;

  /** A new thread while there are cores to spare, and after that the one with the fewest tasks. */
  static shared(): TaskThread {
    if (sharedThreads.size < availableParallelism()) sharedThreads.add(TaskThread.unshared());
    return [...sharedThreads].reduce((least, each) => (each.taskCount < least.taskCount ? each : least));
  }

  static unshared(): TaskThread {
    const thread = spare ?? new TaskThread();
    spare = undefined;
    thread.worker.ref();
    return thread;
  }

  /** Lets the first task's thread start while this one is still loading. Unused, it does not keep the process alive. */
  static prestart(): void {
    (spare ??= new TaskThread()).worker.unref();
  }

  private constructor() {
    this.gone = this.ending.signal;
    setMaxListeners(0, this.gone); // One for each call that waits.
    const pinging = setInterval(() => this.ping(), PING_GAP_MS).unref();
    this.gone.addEventListener("abort", () => {
      clearInterval(pinging);
      sharedThreads.delete(this);
    });
    this.worker.on("message", () => (this.missedPings = 0));
    this.worker.on("error", (error) => this.ending.abort(error));
    this.worker.on("exit", (code) =>
      this.ending.abort(new Error(this.whyEnded ?? `it exited with code ${code}`)),
    );
  }

  start(spec: TaskSpec, taskPort: MessagePort, poolPort: MessagePort): void {
    this.taskCount++;
    const message: ThreadMessage = { kind: "start", spec, taskPort, poolPort };
    this.worker.postMessage(message, [taskPort, poolPort]);
  }

  /** Call it once for each task that has ended. The thread ends with its last. */
  async release(): Promise<void> {
    if (--this.taskCount === 0) await this.terminate("it had no task left");
  }

  async terminate(reason: string): Promise<void> {
    sharedThreads.delete(this);
    this.whyEnded ??= reason;
    await this.worker.terminate();
  }

  private ping(): void {
    if (this.missedPings++ < MOST_MISSED_PINGS)
      this.worker.postMessage({ kind: "ping" } satisfies ThreadMessage);
    else if (this.taskCount > 1) void this.terminate("one of its tasks held up the others");
  }
}
