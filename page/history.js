// Turns a connector's counters into the points of its plots. All of it lives only while the page is open.

export const HISTORY_MS = 300_000;
/** Counters move only at commits, and other nodes report now and then, so a rate is taken over several. */
const RATE_WINDOW_MS = 5000;

const sumOf = (numbers) => numbers.reduce((sum, number) => sum + number, 0);

export class History {
  /** `{atMs, rate, lag}`, oldest first. `rate` is undefined until a task has been seen twice. */
  points = [];
  /** Each task's latest readings. `takenMs` is by its node's clock, and `seenMs` by ours. */
  #readings = new Map();

  add({ tasks, lag }, nowMs) {
    const measured = tasks.filter((task) => task.takenMs !== undefined);
    this.#readings = new Map(
      measured.map((task) => {
        const key = `${task.id} ${task.workerId}`;
        return [key, withReading(this.#readings.get(key) ?? [], { ...task, seenMs: nowMs })];
      }),
    );
    const rates = [...this.#readings.values()]
      .filter((readings) => readings.length > 1)
      .map((readings) => {
        const [first, last] = [readings[0], readings.at(-1)];
        // Another node says nothing while nothing changes.
        if (nowMs - last.seenMs > RATE_WINDOW_MS) return 0;
        return ((last.messages - first.messages) * 1000) / (last.takenMs - first.takenMs);
      });
    const rate = rates.length === 0 && measured.length > 0 ? undefined : sumOf(rates);
    const point = { atMs: nowMs, rate, lag };
    this.points = [...this.points.filter(({ atMs }) => nowMs - atMs <= HISTORY_MS), point];
  }
}

function withReading(readings, reading) {
  const last = readings.at(-1);
  if (last?.takenMs === reading.takenMs) return readings;
  // A task that has been restarted counts from zero.
  if (!last || reading.messages < last.messages || reading.takenMs < last.takenMs) return [reading];
  const recent = readings.filter((each) => each === last || reading.takenMs - each.takenMs <= RATE_WINDOW_MS);
  return [...recent, reading];
}
