/** A pool of threads for the work that takes the processor: parsing and encoding. */
import { Piscina } from "piscina";
import { messageOf } from "../core/failure.js";
import { fromData, type WorkerResult } from "../workers/worker-result.js";
import { THREAD_LIMITS } from "./threads.js";

/** A second job waits at a thread, which so need not idle until its caller's event loop is free. */
const JOBS_PER_THREAD = 2;
/** All threads but one end after this long without a job. */
const IDLE_THREAD_MS = 60_000;

/**
 * Piscina tries `require` on an entry before `import`. If a thread is ended while it links an ES module that
 * way, Node aborts the whole process.
 */
const IMPORT_ONLY = ["--no-experimental-require-module"].filter((flag) =>
  process.allowedNodeEnvironmentFlags.has(flag),
);

export class WorkerPool {
  private readonly piscina: Piscina;

  /** Threads are added while jobs wait. Piscina's queue has no bound of its own: callers have one, in their slots. */
  constructor(entry: URL, mostThreads: number) {
    const maxThreads = Math.max(1, mostThreads);
    this.piscina = new Piscina({
      filename: entry.href,
      // A thread looks for this job at its start. Without it, it would load the entry a second way.
      name: "encode",
      execArgv: IMPORT_ONLY,
      minThreads: 1,
      maxThreads,
      idleTimeout: IDLE_THREAD_MS,
      loadBalancer: (_, threads) => leastBusy(threads, threads.length >= maxThreads),
      concurrentTasksPerWorker: JOBS_PER_THREAD,
      stricterFIFO: true,
      // With atomics a thread's event loop stands still between jobs, and its finalizers with it.
      atomics: "disabled",
      recordTiming: false,
      resourceLimits: THREAD_LIMITS,
    });
    this.piscina.on("error", () => undefined); // An idle thread died. Piscina starts another.
  }

  async run<T>(name: string, job: object): Promise<T> {
    return fromData((await this.submit(name, job)) as WorkerResult<T>);
  }

  /** Never rejects, so that the result can be passed on to another thread. */
  async submit(name: string, job: object): Promise<WorkerResult<unknown>> {
    try {
      return (await this.piscina.run(job, { name })) as WorkerResult<unknown>;
    } catch (error) {
      return { kind: "lost", message: `A pool worker died, and is being replaced: ${messageOf(error)}.` };
    }
  }

  async close(): Promise<void> {
    await this.piscina.destroy();
  }
}

/**
 * Null asks for another thread. A full pool holds no job back, since those ahead of it may only be waiting for some
 * other connector's Schema Registry.
 */
function leastBusy<Thread extends { currentUsage: number }>(
  threads: Thread[],
  isFull: boolean,
): Thread | null {
  const [least] = threads.toSorted((a, b) => a.currentUsage - b.currentUsage);
  return least && (isFull || least.currentUsage < JOBS_PER_THREAD) ? least : null;
}
