/** The one parse pool of a process. It belongs to the main thread, which passes on the sink tasks' jobs. */
import { availableParallelism } from "node:os";
import type { WorkerResult } from "../workers/worker-result.js";
import { threadEntry } from "./threads.js";
import { WorkerPool } from "./worker-pool.js";

/** A job that takes this long may never end, and would hold up the other tasks' jobs for ever. */
const STUCK_JOB_MS = 60_000;

const shares = new Set<ParsePoolShare>();
let sharedPool: WorkerPool | undefined;

function startPool(): WorkerPool {
  // The tasks' threads need a core too: every byte passes through them twice.
  return new WorkerPool(threadEntry("workers/parse"), availableParallelism() - 1);
}

async function endSharedPool(): Promise<void> {
  const pool = sharedPool;
  sharedPool = undefined;
  await pool?.close();
}

/**
 * One task's use of the pool. Jobs are taken in order, and a task has at most one for each of its slots, so a busy task
 * cannot crowd out the others. One that loses a job may be what ended the worker, and gets a pool of its own.
 */
export class ParsePoolShare {
  private ownPool: WorkerPool | undefined;

  constructor() {
    shares.add(this);
    sharedPool ??= startPool();
  }

  async submit(name: string, job: object): Promise<WorkerResult<unknown>> {
    if (this.ownPool) return await this.ownPool.submit(name, job);
    const watchdog = setTimeout(() => shares.size > 1 && void endSharedPool(), STUCK_JOB_MS).unref();
    const result = await (sharedPool ??= startPool()).submit(name, job);
    clearTimeout(watchdog);
    if (result.kind === "lost" && shares.has(this) && shares.size > 1) this.ownPool ??= startPool();
    return result;
  }

  async close(): Promise<void> {
    shares.delete(this);
    await Promise.all([this.ownPool?.close(), shares.size === 0 && endSharedPool()]);
  }
}
