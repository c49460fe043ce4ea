/** When a task's open transaction is due to commit. One actor owns it, and asks it after every message. */
export class CommitClock {
  private dueMs = Infinity;
  private lastCommitMs = -Infinity;
  private timer: NodeJS.Timeout | undefined;

  /** `wake` has the owner look. It may do nothing if a message is waiting, since the owner then looks anyway. */
  constructor(private readonly wake: () => void) {}

  get isDue(): boolean {
    return performance.now() >= this.dueMs;
  }

  dueWithin(ms: number): void {
    this.dueBy(performance.now() + ms);
  }

  /** For a task that has caught up: at once, unless the last commit was less than `gapMs` ago. */
  dueAfterGap(gapMs: number): void {
    this.dueBy(this.lastCommitMs + gapMs);
  }

  /** Runs a commit, and returns its result with how long it took. */
  async time<T>(commit: () => Promise<T>): Promise<[result: T, commitMs: number]> {
    this.stop();
    const startedMs = performance.now();
    const result = await commit();
    this.lastCommitMs = performance.now();
    return [result, this.lastCommitMs - startedMs];
  }

  stop(): void {
    clearTimeout(this.timer);
    this.dueMs = Infinity;
  }

  private dueBy(dueMs: number): void {
    if (dueMs >= this.dueMs) return;
    this.dueMs = dueMs;
    this.arm();
  }

  /** A timer may fire a little before its time by this clock, and the owner would then wait for ever. */
  private arm(): void {
    clearTimeout(this.timer);
    const leftMs = Math.max(1, Math.ceil(this.dueMs - performance.now()));
    this.timer = setTimeout(() => (this.isDue ? this.wake() : this.arm()), leftMs);
  }
}
