/** Tells lag that is being worked off, or that only comes and goes between commits, from lag that is not. */

/** Lag that has not shrunk since `sinceMs`, when it was `from`. */
export interface LagGrowth {
  sinceMs: number;
  from: number;
}

/** `done` only rises, in the unit of `lag`. `atMs` is since the epoch. */
interface Sample {
  atMs: number;
  done: number;
  lag: number;
}

const LEAST_SAMPLE_GAP_MS = 4000;
const LEAST_SPAN_MS = 15_000;

export class LagTrend {
  growth: LagGrowth | undefined;
  /** Those of the last two spans, and one more, since the connector last kept up. */
  private samples: Sample[] = [];
  private readonly spanMs: number;

  /** Lag rises until each commit, so the lowest points of two spans are compared, each with a commit in it. */
  constructor(commitIntervalMs = 0) {
    this.spanMs = Math.max(LEAST_SPAN_MS, 1.5 * commitIntervalMs);
  }

  add(sample: Sample): void {
    const last = this.samples.at(-1);
    if (last && sample.lag > 0 && sample.atMs - last.atMs < LEAST_SAMPLE_GAP_MS) return;
    const keepsUp = !last || sample.lag === 0 || sample.done >= last.done + last.lag;
    if (keepsUp || sample.done < last.done) this.samples = [];
    const { samples, spanMs } = this;
    const ageOf = ({ atMs }: Sample): number => sample.atMs - atMs;
    samples.push(sample);
    while (samples[1] && ageOf(samples[1]) >= 2 * spanMs) samples.shift();

    const first = samples[0]!;
    const lowest = (among: Sample[]): number => Math.min(...among.map(({ lag }) => lag));
    const earlier = lowest(samples.filter((each) => ageOf(each) >= spanMs));
    const recent = lowest(samples.filter((each) => ageOf(each) < spanMs));
    if (ageOf(first) < 2 * spanMs || recent < earlier) this.growth = undefined;
    else this.growth ??= { sinceMs: first.atMs, from: first.lag };
  }
}
