/** A source task: supervises one run of the pipeline after another. */
import { availableParallelism } from "node:os";
import type { SourceConfig } from "../../config/source.js";
import type { Log } from "../../core/log.js";
import { onAbort } from "../../core/waiting.js";
import { FilePattern } from "../../files/discovery.js";
import { runUntilStopped } from "../run-loop.js";
import type { Task, TaskOutcome, TaskSpec, TaskStatus } from "../task.js";
import { threadEntry } from "../threads.js";
import { WorkerPool } from "../worker-pool.js";
import { runPipeline, type SourceContext } from "./pipeline.js";
import { Progress } from "./progress.js";

const MOST_ENCODE_THREADS = 4;

export class SourceTask implements Task {
  private readonly stopping = new AbortController();
  private readonly progress: Progress;

  constructor(
    private readonly spec: TaskSpec<SourceConfig>,
    log: Log,
  ) {
    this.progress = new Progress(log, spec);
  }

  status(): TaskStatus {
    return this.progress.status;
  }

  untilCaughtUp(): Promise<void> {
    return this.progress.untilCaughtUp();
  }

  stop(): void {
    this.stopping.abort();
  }

  async run(): Promise<TaskOutcome> {
    const { spec, progress } = this;
    const { signal } = this.stopping;
    const { isShared } = new FilePattern(spec.config.pattern);
    if (spec.id > 0 && !isShared) return await this.idle();
    // Encoding is nearly all of the work, so no core is kept for this thread.
    const cores = Math.floor(availableParallelism() / (isShared ? spec.config.tasksMax : 1));
    const pool = new WorkerPool(threadEntry("workers/encode"), Math.min(MOST_ENCODE_THREADS, cores));
    const context: SourceContext = { spec, pool, slotMemory: [], progress };
    const outcome = await runUntilStopped((scope) => runPipeline(context, scope, signal), progress, signal);
    await pool.close();
    return outcome;
  }

  private async idle(): Promise<TaskOutcome> {
    const { progress } = this;
    progress.log.info("Idle: one task reads all the files of a folder.");
    progress.hasStarted = true;
    progress.setCaughtUp(true);
    progress.recover();
    await new Promise<void>((resolve) => onAbort(this.stopping.signal, resolve));
    return { kind: "stopped" };
  }
}
