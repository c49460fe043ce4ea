/** A task on another thread, as its supervisor sees it. */
import { MessageChannel } from "node:worker_threads";
import { expose, type Remote, wrap } from "comlink";
import { messageOf } from "../core/failure.js";
import { unlessAborted } from "../core/waiting.js";
import { ParsePoolShare } from "./parse-pool.js";
import { TaskThread } from "./task-thread.js";
import type { Task, TaskOutcome, TaskSpec, TaskStatus } from "./task.js";

/** Longer than a task's own limits on its last commit and on leaving the group. */
const STOP_TIMEOUT_MS = 20_000;

/** A Comlink call never settles once its peer is gone, so each is raced with the thread's end. */
export class RemoteTask {
  private readonly thread: TaskThread;
  private readonly task: Remote<Task>;
  private readonly pool: ParsePoolShare | undefined;
  private readonly taskChannel = new MessageChannel();
  private readonly poolChannel = new MessageChannel();
  private stopTimer: NodeJS.Timeout | undefined;

  /** A source always runs alone, since a read from a slow disk blocks its thread. */
  constructor(spec: TaskSpec, alone: boolean) {
    const isSink = spec.config.kind === "sink";
    this.thread = isSink && !alone ? TaskThread.shared() : TaskThread.unshared();
    this.thread.start(spec, this.taskChannel.port2, this.poolChannel.port2);
    this.task = wrap<Task>(this.taskChannel.port1);
    this.pool = isSink ? new ParsePoolShare() : undefined;
    if (this.pool) expose(this.pool, this.poolChannel.port1);
  }

  async run(): Promise<TaskOutcome | { kind: "died"; reason: string }> {
    try {
      return await unlessAborted<TaskOutcome>(this.task.run(), this.thread.gone);
    } catch (error) {
      // Its connections and timers must not outlive it.
      await this.thread.terminate("one of its tasks met a fault");
      return { kind: "died", reason: messageOf(error) };
    }
  }

  /** Undefined once the thread is gone. */
  status(): Promise<TaskStatus | undefined> {
    return unlessAborted(this.task.status(), this.thread.gone).catch(() => undefined);
  }

  /** Also resolves once the thread is gone. */
  untilCaughtUp(): Promise<void> {
    return unlessAborted(this.task.untilCaughtUp(), this.thread.gone).catch(() => undefined);
  }

  stop(): void {
    this.task.stop().catch(() => undefined);
    const giveUp = (): void => void this.thread.terminate("one of its tasks would not stop");
    this.stopTimer = setTimeout(giveUp, STOP_TIMEOUT_MS).unref();
  }

  /** Call it when `run` has ended. */
  async close(): Promise<void> {
    clearTimeout(this.stopTimer);
    this.taskChannel.port1.close();
    this.poolChannel.port1.close();
    await Promise.all([this.thread.release(), this.pool?.close()]);
  }
}
