// The file source's case: one log file goes into an empty topic, which is then read back and checked.
import { closeSync, openSync, readFileSync, rmSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { usingCluster } from "../dev/support/own-client.js";
import { Feed } from "../dev/support/preload.js";
import { inProject, PROGRAM } from "../dev/support/project.js";
import { registerSchema } from "../dev/servers/registry.js";
import { sampleRecords } from "../src/kafka/consumer/sample.js";
import { avroLong, avroString, framed } from "./avro.js";
import { type Sample, timeProgram } from "./contenders.js";
import type { Bench } from "./dataset.js";
import { type Result, summarize } from "./race.js";

const EVENTS_PER_WRITE = 10_000;
const RECORDS_PER_READ = 100_000;
const START_MS = Date.UTC(2026, 0, 1);

const SCHEMA_FILE = inProject("examples/schemas/UserEvent-1.avsc");

export interface SourceRun {
  /** A file of events, one on each line. */
  file: string;
  events: number;
  /** Empty, with one partition. */
  topic: string;
  registry: string;
  /** The subject of the events' schema, and its id. */
  subject: string;
  schemaId: number;
}

/** A program that copies a file's events into a topic. */
export interface SourceContender {
  name: string;
  /** It gets a round before the first, which does not count. */
  warmsUp?: true;
  run(bench: Bench, run: SourceRun): Promise<Sample>;
  /** The message that the event with this number must become. */
  message(index: number, run: SourceRun): Buffer;
}

const userOf = (index: number): string => `GB${10_000_000 + (index % 9_999_991)}`;

export function eventLine(index: number, subject: string): string {
  const [event, time] = [
    index % 2 ? "CloseSession" : "OpenSession",
    new Date(START_MS + index).toISOString(),
  ];
  return `{"schema":"${subject}:1","body":{"event":"${event}","userId":"${userOf(index)}","secId":${index},"timestamp":"${time}"}}`;
}

function avroMessage(index: number, { schemaId }: SourceRun): Buffer {
  const fields = [
    avroLong(index % 2),
    avroString(userOf(index)),
    avroLong(index),
    avroLong(START_MS + index),
  ];
  return framed(schemaId, fields.flat());
}

function timeSource(
  bench: Bench,
  { file, topic }: SourceRun,
  settings: Record<string, string>,
): Promise<Sample> {
  const connector = join(bench.folder, `${topic}.json`);
  const config = {
    name: topic,
    "connector.class": "JsonFileSource",
    "source.filename": file,
    topic,
    ...settings,
  };
  writeFileSync(connector, JSON.stringify(config));
  return timeProgram([PROGRAM, "run", "--until-caught-up", connector], {
    CONNECT_BOOTSTRAP_SERVERS: bench.brokers,
    CONNECT_OFFSET_STORAGE_FILE_FILENAME: join(bench.folder, `${topic}.offsets`),
  });
}

export const avroSource: SourceContender = {
  name: "Penstock, file to Avro",
  message: avroMessage,
  run: (bench, run) => timeSource(bench, run, { "schema.registry.url": run.registry }),
};

/** With no schema, it sends the same messages as Kafka's own file source. */
export const jsonSource: SourceContender = {
  name: "Penstock, JSON lines as they are",
  message: (index, { subject }) => Buffer.from(eventLine(index, subject)),
  run: (bench, run) => timeSource(bench, run, { "source.format": "json" }),
};

/** Returns how many events make up that many bytes. */
function writeEvents(file: string, subject: string, leastBytes: number): number {
  const fd = openSync(file, "w");
  let events = 0;
  for (let bytes = 0; bytes < leastBytes; events += EVENTS_PER_WRITE) {
    bytes += writeSync(
      fd,
      Array.from({ length: EVENTS_PER_WRITE }, (_, i) => `${eventLine(events + i, subject)}\n`).join(""),
    );
  }
  closeSync(fd);
  return events;
}

/** Every message must be there once, in order, byte for byte. */
async function verify(bench: Bench, contender: SourceContender, run: SourceRun): Promise<void> {
  await usingCluster(bench.brokers, async (cluster) => {
    const [route] = await cluster.routes({ topics: [run.topic] });
    let index = 0;
    for (let offset = 0; ;) {
      const records = await sampleRecords(cluster, route!, offset, RECORDS_PER_READ);
      if (records.length === 0) break;
      for (const { value } of records) {
        if (!value || !contender.message(index++, run).equals(value))
          throw new Error(`${contender.name} sent a wrong message as number ${index}.`);
      }
      offset = records.at(-1)!.offset + 1;
    }
    if (index !== run.events) throw new Error(`${contender.name} sent ${index} messages, not ${run.events}.`);
  });
}

export async function raceSources(
  bench: Bench,
  contenders: SourceContender[],
  { registry, gigabytes, rounds }: { registry: string; gigabytes: number; rounds: number },
): Promise<Result[]> {
  console.error(`Preparing: a log file of ${gigabytes} GB`);
  const subject = "UserEvent";
  const file = join(bench.folder, "events.log");
  const shared = {
    file,
    registry,
    subject,
    schemaId: await registerSchema(registry, subject, readFileSync(SCHEMA_FILE, "utf8")),
    events: writeEvents(file, subject, gigabytes * 1e9),
  };
  const samples = contenders.map((): Sample[] => []);
  for (let round = contenders.some(({ warmsUp }) => warmsUp) ? 0 : 1; round <= rounds; round++) {
    console.error(`Source, round ${round} of ${rounds}`);
    for (const [index, contender] of contenders.entries()) {
      if (round === 0 && !contender.warmsUp) continue;
      const run = { ...shared, topic: bench.newName() };
      const feed = await Feed.create(bench.brokers, { topic: run.topic, partitions: 1 });
      try {
        const sample = await contender.run(bench, run);
        if (round === 0) continue;
        samples[index]!.push(sample);
        await verify(bench, contender, run);
      } finally {
        await feed.remove();
      }
    }
  }
  rmSync(file);
  return contenders.map(({ name }, index) =>
    summarize(`${name}, ${gigabytes} GB`, shared.events, samples[index]!),
  );
}
