/** Waits that end when their owner does. */
import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";

/** Waits for the time, or less if the signal aborts. It never throws. */
export async function pause(ms: number, signal: AbortSignal): Promise<void> {
  await sleep(ms, undefined, { signal }).catch(() => undefined);
}

/**
 * The wait until this thread's next beat of a period, which is never longer than the period. Idle tasks that wake
 * together cost far less than each by itself, with a cold cache. A beat that is very near is the one just taken.
 */
export function untilNextBeatMs(periodMs: number, nowMs = performance.now()): number {
  const leftMs = Math.ceil(periodMs - (nowMs % periodMs));
  return leftMs > periodMs / 10 ? leftMs : periodMs;
}

/** Calls back once when the signal aborts, or now if it has. Returns the way to stop listening. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  if (signal.aborted) listener();
  else signal.addEventListener("abort", listener, { once: true });
  return () => signal.removeEventListener("abort", listener);
}

/** The life of something that has an owner. It ends with the owner's signal, or earlier by its own `abort`. */
export function lifeWithin(owner: AbortSignal): AbortController {
  const life = new AbortController();
  setMaxListeners(0, life.signal); // One for each call that waits.
  const forgetOwner = onAbort(owner, () => life.abort(owner.reason));
  onAbort(life.signal, forgetOwner);
  return life;
}

/** The work's result, or the signal's reason if that comes first. The work itself goes on. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const forget = onAbort(signal, () => reject(signal.reason as Error));
    work.then(resolve, reject).finally(forget);
  });
}

/** Delays that double up to a limit, with jitter so that tasks do not retry in step. */
export class Backoff {
  private attempts = 0;

  constructor(
    private readonly firstMs: number,
    private readonly longestMs: number,
  ) {}

  nextMs(): number {
    const ceilingMs = Math.min(this.longestMs, this.firstMs * 2 ** this.attempts++);
    return Math.round(ceilingMs * (0.75 + Math.random() / 4));
  }

  reset(): void {
    this.attempts = 0;
  }
}

/** Runs pieces of work one at a time, in the order given. One's failure is its own caller's alone. */
export class Turns {
  private last: Promise<void> = Promise.resolve();

  take<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.last.then(work);
    this.last = Promise.allSettled([result]).then(() => undefined);
    return result;
  }
}
