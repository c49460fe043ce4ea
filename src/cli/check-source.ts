/** The checks of a source, and a trial of the first events of its files. */
import { accessSync, constants, existsSync } from "node:fs";
import { dirname } from "node:path";
import { type EventListener, PieceEncoder, type Step } from "../workers/piece-encoder.js";
import type { Place } from "../workers/piece-events.js";
import { fixedTopics, topicOf } from "../config/source-topics.js";
import { lagOf } from "../actors/task.js";
import type { SourceConfig } from "../config/source.js";
import { ByteWriter } from "../core/byte-writer.js";
import { Failure, messageOf } from "../core/failure.js";
import { createLog } from "../core/log.js";
import { isLineOf } from "../files/container-lines.js";
import type { Entry } from "../files/stored.js";
import { Tail } from "../files/tail.js";
import { PADDING_BYTES } from "../json/findings.js";
import { Cluster } from "../kafka/cluster.js";
import { describeStorage, openOffsetStore } from "../offsets/store.js";
import { reachSchemaSource } from "../schemas/catalog.js";
import { EventEncoder } from "../schemas/event-encoder.js";
import { requireSourceAcls, requireWriteAcls } from "./check-acls.js";
import { checkTopicSubjects } from "./check-subjects.js";
import type { Checklist } from "./checklist.js";
import { counted, oneLine } from "./text.js";

const SAMPLE_BYTES = 256 << 10;
const SHOWN_CHARACTERS = 100;

export async function checkSource(config: SourceConfig, list: Checklist, events: number): Promise<void> {
  const closing = new AbortController();
  const cluster = new Cluster(config.producer.kafka);
  try {
    const hasSchemas = await list.attempt(async () => {
      const { schemas, schemaName, format } = config.events;
      if (!schemas) {
        list.pass("Events have no schema. Each that is valid JSON is sent as it is.");
        return true;
      }
      await reachSchemaSource(schemas);
      const place =
        schemas.kind === "registry" ? `the registry at ${schemas.registry.servers[0]!.url}` : schemas.path;
      list.pass(`Schemas come from ${place}, and messages are ${format === "avro" ? "Avro" : "JSON"}.`);
      if (schemaName === undefined) return true;
      await new EventEncoder({ ...config.events, schemas }).loadSchema();
      list.pass(`Each event is checked against ${schemaName}.`);
      return true;
    });
    const stored = await list.attempt(async () => {
      await requireSourceAcls(cluster, config);
      await checkTopics(config, list, cluster);
      return await readOffsets(config, list, cluster, closing.signal);
    });
    const topics = await list.attempt(() => checkFiles(config, list, stored ?? [], hasSchemas ? events : 0));
    const bySchema = topics?.filter((topic) => !fixedTopics(config).includes(topic)) ?? [];
    // A Kafka that does not answer has been reported already.
    if (bySchema.length > 0 && cluster.hasAnswered)
      await list.attempt(() => requireWriteAcls(cluster, bySchema));
  } finally {
    closing.abort();
    cluster.close();
  }
}

async function checkTopics(config: SourceConfig, list: Checklist, cluster: Cluster): Promise<void> {
  const topics = fixedTopics(config);
  const routes = await cluster.routes({ topics });
  list.pass("Kafka answers.");
  for (const topic of topics) {
    const partitions = routes.filter((route) => route.topic === topic).length;
    if (partitions > 0) list.pass(`The topic ${topic} has ${counted(partitions, "partition")}.`);
    else list.note(`The topic ${topic} does not exist. It will be created with the broker's defaults.`);
  }
}

async function readOffsets(
  config: SourceConfig,
  list: Checklist,
  cluster: Cluster,
  signal: AbortSignal,
): Promise<Entry[]> {
  const { offsets } = config;
  if (offsets.kind === "file") {
    let folder = dirname(offsets.path);
    while (!existsSync(folder)) folder = dirname(folder);
    try {
      accessSync(folder, constants.W_OK);
    } catch (error) {
      throw new Failure(
        "mistake",
        `Cannot write ${offsets.path}: ${messageOf(error)}. Correct offset.storage.file.filename.`,
      );
    }
  } else if ((await cluster.routes({ topics: [offsets.topic] })).length === 0) {
    list.note(`Offsets go to ${describeStorage(offsets)}, which will be created.`);
    return [];
  }
  const stored = await (await openOffsetStore(offsets, config.name, signal)).read();
  list.pass(`Offsets are in ${describeStorage(offsets)}.`);
  return stored;
}

/** Returns the topics of the events that it tried. */
async function checkFiles(
  config: SourceConfig,
  list: Checklist,
  stored: Entry[],
  events: number,
): Promise<string[]> {
  const tail = new Tail(
    config,
    { task: 0, tasks: 1 },
    stored,
    createLog().child({}, { level: "silent" }),
    () => undefined,
  );
  try {
    await tail.look();
    await tail.look(); // The first look at a folder asks for a second.
    const files = tail.progress();
    const unreadBytes = lagOf({ partitions: [], files });
    if (tail.trouble !== undefined) list.fail(new Failure("mistake", tail.trouble));
    else if (files.length === 0) list.note(`No file to read matches ${config.pattern} yet.`);
    if (files.length > 0)
      list.pass(
        `${config.pattern}: ${counted(files.length, "file")}, with ${counted(unreadBytes, "byte")} to read.`,
      );
    return events > 0 ? await tryEvents(config, list, tail, events) : [];
  } finally {
    tail.close();
  }
}

async function tryEvents(
  config: SourceConfig,
  list: Checklist,
  tail: Tail,
  count: number,
): Promise<string[]> {
  const topics = new Set<string>();
  const tally = { tried: 0, good: 0, dockerLines: 0 };
  const schemaNames = new Set(config.events.schemaName === undefined ? [] : [config.events.schemaName]);
  const step = (): Step => (++tally.tried < count ? "next" : "end");
  const named = ({ path, position }: Place): string => `${path} at byte ${position}`;
  const listener: EventListener = {
    good(events, start, end, { schemaName, subject }) {
      tally.good++;
      schemaNames.add(schemaName);
      if (config.format === "json" && isLineOf("docker", events.bytes, start, end)) tally.dockerLines++;
      const text = events.bytes.toString("utf8", start, end).replace(/\s*\n\s*/g, " ");
      const topic = topicOf(config.topic, subject);
      topics.add(topic);
      list.pass(`${named(events.placeOf(start))} goes to ${topic}: ${oneLine(text, SHOWN_CHARACTERS)}`);
      return step();
    },
    bad(events, start, _end, problem) {
      const complaint = `${named(events.placeOf(start))}: ${problem}`;
      if (config.deadLetterTopic === undefined) list.fail(new Failure("fatal", complaint));
      else list.note(`${complaint} It goes to ${config.deadLetterTopic}.`);
      return step();
    },
  };
  const text = new ByteWriter(new ArrayBuffer(0));
  const pieces = await tail.read(text, SAMPLE_BYTES);
  text.reserve(PADDING_BYTES);
  const encoder = new PieceEncoder(config);
  for (const piece of pieces) if ((await encoder.encode(text.bytes, piece, listener)) === "end") break;

  list.previewed.count += tally.tried;
  list.previewed.bad += tally.tried - tally.good;
  await checkTopicSubjects(config, list, schemaNames);
  if (tally.dockerLines > 0)
    list.note("These look like Docker's lines. To send what the container wrote, set source.format=docker.");
  // Tolerance is for the odd bad event. When all are bad, the settings are.
  if (tally.tried > 0 && tally.good === 0 && config.deadLetterTopic !== undefined) {
    const remedy =
      config.format === "envelope" ? "the schemas that they name" : "source.format and source.schema";
    list.fail(new Failure("mistake", `None of these events is good. Check ${remedy}.`));
  }
  return [...topics];
}
