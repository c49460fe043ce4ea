import { setMaxListeners } from "node:events";
import { onAbort, unlessAborted } from "../core/waiting.js";
import type { Mailbox } from "./mailbox.js";

export type Reply<T> = (answer: T) => void;

/** Actors that live and die together: the first failure ends them all, and none outlives `close`. */
export class Scope {
  private readonly ending = new AbortController();
  private readonly running = new Set<Promise<void>>();
  private readonly cleanUps: (() => void)[] = [];

  constructor() {
    setMaxListeners(0, this.signal);
  }

  /** Its reason is the first failure. */
  get signal(): AbortSignal {
    return this.ending.signal;
  }

  fail(error: unknown): void {
    this.ending.abort(error);
  }

  spawn(work: Promise<unknown>): void {
    const tracked: Promise<void> = work
      .catch((error: unknown) => this.fail(error))
      .then(() => void this.running.delete(tracked));
    this.running.add(tracked);
  }

  /**
   * Keeps `close` waiting for a pool's job, so that the next run never fills a slot that a worker is still in.
   * The job's failure is left to whoever awaits it, after the slots before this one are done with.
   */
  outlast<T>(job: Promise<T>): Promise<T> {
    this.spawn(job.catch(() => undefined));
    return job;
  }

  /** Resolves when the signal aborts, and throws if the scope ends first. */
  until(signal: AbortSignal): Promise<void> {
    return this.wait(new Promise<void>((resolve) => this.on(signal, resolve)));
  }

  /** Listens to a signal for as long as the scope lives. */
  on(signal: AbortSignal, listener: () => void): void {
    this.cleanUps.push(onAbort(signal, listener));
  }

  /** Waits for work that knows nothing of the scope, but no longer than the scope lives. */
  wait<T>(work: Promise<T>): Promise<T> {
    return unlessAborted(work, this.signal);
  }

  /** Sends a message that carries the way to answer it, and waits for the answer. */
  ask<Message, T>(mailbox: Mailbox<Message>, compose: (reply: Reply<T>) => Message): Promise<T> {
    return this.wait(new Promise<T>((reply, reject) => void mailbox.send(compose(reply)).catch(reject)));
  }

  async close(): Promise<void> {
    this.fail(new Error("The scope has closed."));
    for (const cleanUp of this.cleanUps) cleanUp();
    while (this.running.size > 0) await Promise.all(this.running);
  }
}
