// Runs contenders in turn, round after round, and checks the table after every run.
import type { Contender, Sample } from "./contenders.js";
import type { Bench } from "./dataset.js";
import { watchServers } from "./processes.js";
import { expected, resetTable, verify } from "./table.js";

/** The medians of a contender's runs. */
export interface Result {
  name: string;
  messages: number;
  perSecond: number;
  slowestPerSecond: number;
  fastestPerSecond: number;
  perSecondWithStartUp?: number;
  /** Of the whole process, where there is one. */
  seconds: number;
  cpuNsPerMessage?: number;
  peakMb?: number;
  brokerCpuNsPerMessage?: number;
  databaseCpuNsPerMessage?: number;
}

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

export function summarize(name: string, messages: number, samples: Sample[]): Result {
  const rates = samples.map(({ seconds }) => messages / seconds);
  const of = (measure: (sample: Sample) => number | undefined): number | undefined => {
    const values = samples.flatMap((sample) => measure(sample) ?? []);
    return values.length > 0 ? median(values) : undefined;
  };
  const nsEach = (seconds: number | undefined): number | undefined => seconds && (seconds * 1e9) / messages;
  return {
    name,
    messages,
    perSecond: median(rates),
    slowestPerSecond: Math.min(...rates),
    fastestPerSecond: Math.max(...rates),
    perSecondWithStartUp: of(({ process }) => process?.seconds && messages / process.seconds),
    seconds: of(({ process, seconds }) => process?.seconds ?? seconds)!,
    cpuNsPerMessage: of(({ process }) => nsEach(process?.cpuSeconds)),
    peakMb: of(({ process }) => process && process.peakBytes / 1e6),
    brokerCpuNsPerMessage: of(({ servers }) => nsEach(servers?.brokerSeconds)),
    databaseCpuNsPerMessage: of(({ servers }) => nsEach(servers?.databaseSeconds)),
  };
}

export async function race(bench: Bench, contenders: Contender[], rounds: number): Promise<Result[]> {
  const entries = [];
  for (const contender of contenders) {
    console.error(`Preparing: ${contender.name}`);
    await expected(bench, contender);
    entries.push({ contender, start: await contender.prepare(bench), samples: [] as Sample[] });
  }
  for (let round = 1; round <= rounds; round++) {
    console.error(`Round ${round} of ${rounds}`);
    for (const { contender, start, samples } of entries) {
      await resetTable(bench, contender.dataset, contender.check);
      const usedSince = watchServers(bench);
      samples.push({ ...(await start()), servers: usedSince() });
      await verify(bench, contender);
      console.error(`  ${contender.name}: ${samples.at(-1)!.seconds.toFixed(1)} s`);
    }
  }
  return entries.map(({ contender, samples }) =>
    summarize(contender.name, contender.dataset.messages, samples),
  );
}
