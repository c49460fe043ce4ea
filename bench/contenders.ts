// The ways of filling the table `events` that are compared.
import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { run, stdoutOf } from "../dev/support/owned.js";
import { inProject, PROGRAM } from "../dev/support/project.js";
import type { Bench, Dataset } from "./dataset.js";
import type { ServerCpu } from "./processes.js";

export interface Sample {
  /** From the first fetch to the last commit. */
  seconds: number;
  /** What the servers used meanwhile, where they run on this machine. */
  servers?: ServerCpu;
  /** These cover the whole process, start-up included. */
  process?: { seconds?: number; cpuSeconds: number; peakBytes: number };
}

export interface Contender {
  name: string;
  dataset: Dataset;
  /** Rows for which this is false are refused by the table, and must be dead letters. */
  check?: string;
  /** Makes what a run needs, outside its time, and returns the run. */
  prepare(bench: Bench): Promise<() => Promise<Sample>>;
}

/** Runs a program that logs "Loading" or "Reading" when it sets to work, "Caught up." when all is committed, and what it used. */
export async function timeCommand(
  command: string,
  args: string[],
  env: NodeJS.ProcessEnv = {},
): Promise<Sample> {
  const startedMs = performance.now();
  const outcome = await run(command, args, { env: { ...process.env, ...env } });
  const seconds = (performance.now() - startedMs) / 1000;
  const lines = stdoutOf([command, ...args].join(" "), outcome)
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line) as { time: number; msg?: string; usage?: NodeJS.ResourceUsage });
  const timeOf = (start: RegExp): number => lines.find(({ msg = "" }) => start.test(msg))!.time;
  const { userCPUTime, systemCPUTime, maxRSS } = lines.at(-1)!.usage!;
  return {
    seconds: (timeOf(/^Caught up\./) - timeOf(/^(Loading|Reading)/)) / 1000,
    process: { seconds, cpuSeconds: (userCPUTime + systemCPUTime) / 1e6, peakBytes: maxRSS * 1024 },
  };
}

export function timeProgram(args: string[], env?: NodeJS.ProcessEnv): Promise<Sample> {
  return timeCommand(process.execPath, ["--import", inProject("bench/report-usage.js"), ...args], env);
}

export function plainConsumer(name: string, dataset: Dataset): Contender {
  return {
    name,
    dataset,
    async prepare(bench) {
      const { messages, workload } = dataset;
      const job = {
        brokers: bench.brokers,
        url: bench.database.url,
        topic: await bench.topic(dataset),
        messages,
      };
      return () =>
        timeProgram([
          inProject("bench/plain-consumer.js"),
          JSON.stringify({ ...job, group: bench.newName(), ...workload }),
        ]);
    },
  };
}

/** A new connector that loads the workload's columns. */
export function sinkConfig(
  bench: Bench,
  topic: string,
  { workload, tables }: Dataset,
  settings: object,
): { name: string } & Record<string, unknown> {
  return {
    name: bench.newName(),
    "connector.class": "PostgresSink",
    ...(tables ? { "topics.regex": `${topic}\\.(.*)` } : { topics: topic }),
    "consumer.override.bootstrap.servers": bench.brokers,
    "db.url": bench.database.url,
    "db.table": tables ? "events_${1}" : "events",
    "db.columns": workload.columns.map(([column]) => column).join(","),
    "db.json.parse": workload.columns.map(([, , path]) => path).join(","),
    ...(workload.avro && {
      "value.converter": "io.confluent.connect.avro.AvroConverter",
      "value.converter.schema.registry.url": bench.registry,
    }),
    ...settings,
  };
}

/** The arguments that run that sink, by a connector file that is written here. */
export function sinkArguments(bench: Bench, topic: string, dataset: Dataset, settings: object): string[] {
  const config = sinkConfig(bench, topic, dataset, settings);
  const file = join(bench.folder, `${config.name}.json`);
  writeFileSync(file, JSON.stringify(config));
  return ["run", file];
}

interface Variant {
  env?: NodeJS.ProcessEnv;
  /** The folder of another build, such as that of an earlier release. */
  checkout?: string;
  /** The messages are loaded outside the time, and the run that is timed finds nothing to do. */
  caughtUp?: true;
}

export function penstock(
  name: string,
  dataset: Dataset,
  settings: object = {},
  { env, checkout, caughtUp }: Variant = {},
): Contender {
  const program = checkout === undefined ? PROGRAM : resolve(checkout, "dist/cli/main.js");
  return {
    name,
    dataset,
    async prepare(bench) {
      const topic = await bench.topic(dataset);
      return async () => {
        const args = [program, ...sinkArguments(bench, topic, dataset, settings), "--until-caught-up"];
        if (caughtUp) await timeProgram(args, env);
        return await timeProgram(args, env);
      };
    },
  };
}
