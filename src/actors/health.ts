/** How a task of any kind is faring: the source of its status, and of the log's remarks on it. */
import type { Log } from "../core/log.js";
import {
  addCounters,
  COMMIT_BOUNDS_MS,
  idleStatus,
  type TaskSpec,
  type TaskStatus,
  zeroCounters,
} from "./task.js";

const DEAD_LETTER_WARNING_GAP_MS = 10_000;
const MOST_RECENT_ERRORS = 5;
/** Starting over is ordinary, and a group that is forming does it several times. This often for this long is not. */
const STUCK = { setbacks: 3, ms: 5000 };

/** What an open transaction holds. It counts only once that is durable. */
export class Tally {
  readonly counters = zeroCounters();
  /** Where the first of its dead letters lay, and why it is one. */
  firstComplaint: string | undefined;
}

export class Health {
  hasStarted: boolean;
  /** How many runs have ended since the task last committed, or had nothing to do. */
  setbacks = 0;
  private firstSetbackMs = 0;
  readonly counters = zeroCounters();
  private runTrouble: string | undefined;
  private kafkaTrouble: string | undefined;
  private troubleSinceMs = Date.now();
  private lastCommitMs: number | undefined;
  private readonly commitTimes = { counts: [...COMMIT_BOUNDS_MS, Infinity].map(() => 0), sumMs: 0 };
  private recentErrors: TaskStatus["recentErrors"] = [];
  private warnedOfDeadLettersMs = -Infinity;
  private caughtUp = false;
  private readonly awaitingCatchUp: (() => void)[] = [];

  constructor(
    readonly log: Log,
    { hasStarted, trouble }: Pick<TaskSpec, "hasStarted" | "trouble">,
  ) {
    this.hasStarted = hasStarted;
    this.runTrouble = trouble;
    if (trouble !== undefined) this.noteSetback();
  }

  get status(): TaskStatus {
    const { hasStarted, caughtUp, counters, recentErrors, trouble, lastCommitMs, commitTimes } = this;
    const troubleSinceMs = trouble === undefined ? undefined : this.troubleSinceMs;
    return {
      ...idleStatus(hasStarted),
      trouble,
      troubleSinceMs,
      recentErrors,
      caughtUp,
      counters,
      lastCommitMs,
      commitTimes,
    };
  }

  setCaughtUp(caughtUp: boolean): void {
    this.caughtUp = caughtUp;
    if (caughtUp) for (const resolve of this.awaitingCatchUp.splice(0)) resolve();
  }

  async untilCaughtUp(): Promise<void> {
    if (!this.caughtUp) await new Promise<void>((resolve) => this.awaitingCatchUp.push(resolve));
  }

  protected get trouble(): string | undefined {
    return this.runTrouble ?? this.kafkaTrouble;
  }

  /** Call it before anything that `trouble` depends on is set. One trouble that follows another keeps its time. */
  protected dateTrouble(): void {
    if (this.trouble === undefined) this.troubleSinceMs = Date.now();
  }

  /** Whether the task starts over again and again, for whatever reasons, and gets nowhere. */
  get isStuck(): boolean {
    return this.setbacks >= STUCK.setbacks && performance.now() - this.firstSetbackMs >= STUCK.ms;
  }

  noteSetback(): void {
    if (this.setbacks++ === 0) this.firstSetbackMs = performance.now();
  }

  /** Something that an operator should know of, though the run goes on. */
  warn(message: string): void {
    this.remember(message);
    this.log.warn(message);
  }

  retrying(reason: string, waitMs: number): void {
    this.dateTrouble();
    this.runTrouble = reason;
    this.counters.retries++;
    this.remember(reason);
    this.log.warn(`${reason} Trying again in ${(waitMs / 1000).toFixed(1)} s.`);
  }

  recover(): void {
    if (this.runTrouble !== undefined) this.log.info("Running again.");
    this.runTrouble = undefined;
    this.setbacks = 0;
  }

  /** An outage that the run rides out without starting over or, with undefined, its end. */
  noteKafkaTrouble(reason: string | undefined): void {
    if (reason !== undefined) this.counters.retries++;
    if (reason === this.kafkaTrouble) return;
    this.dateTrouble();
    this.kafkaTrouble = reason;
    if (reason === undefined) this.log.info("Kafka is serving every partition again.");
    else this.log.warn(`${reason} Trying again.`);
  }

  countCommit({ counters, firstComplaint }: Tally, commitMs: number): void {
    addCounters(this.counters, { ...counters, commits: 1, commitMs });
    this.lastCommitMs = Date.now();
    this.commitTimes.counts[COMMIT_BOUNDS_MS.filter((boundMs) => boundMs < commitMs).length]!++;
    this.commitTimes.sumMs += commitMs;
    if (firstComplaint !== undefined) this.remarkOnDeadLetters(firstComplaint);
  }

  private remarkOnDeadLetters(example: string): void {
    if (performance.now() - this.warnedOfDeadLettersMs <= DEAD_LETTER_WARNING_GAP_MS) return;
    this.warnedOfDeadLettersMs = performance.now();
    const { deadLetters } = this.counters;
    this.log.warn({ deadLetters }, `Dead letters: ${deadLetters} so far, such as ${example}`);
    this.remember(`Dead letter: ${example}`);
  }

  private remember(message: string): void {
    const others = this.recentErrors.filter((error) => error.message !== message);
    this.recentErrors = [...others, { atMs: Date.now(), message }].slice(-MOST_RECENT_ERRORS);
  }
}
