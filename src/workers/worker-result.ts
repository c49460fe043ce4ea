/** Carries a pool job's failure across threads as data, since a thrown Error arrives without its class. */
import { Failure, type FailureKind } from "../core/failure.js";
import { CorruptBatch } from "../kafka/protocol/batches.js";

export type WorkerResult<T> =
  | { kind: "done"; value: T }
  | { kind: FailureKind | "corrupt"; message: string }
  | { kind: "lost"; message: string } // Its thread ended first.
  | { kind: "fault"; error: unknown };

export function asData<Job, T>(work: (job: Job) => T | Promise<T>): (job: Job) => Promise<WorkerResult<T>> {
  return async (job) => {
    try {
      return { kind: "done", value: await work(job) };
    } catch (error) {
      if (!(error instanceof Failure)) return { kind: "fault", error };
      return { kind: error instanceof CorruptBatch ? "corrupt" : error.kind, message: error.message };
    }
  };
}

export function fromData<T>(result: WorkerResult<T>): T {
  if (result.kind === "done") return result.value;
  if (result.kind === "fault") throw result.error;
  if (result.kind === "corrupt") throw new CorruptBatch(result.message);
  throw new Failure(result.kind === "lost" ? "outage" : result.kind, result.message);
}
