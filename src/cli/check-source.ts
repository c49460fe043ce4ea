/** The checks of a source, and a trial of the first events of its files. */
import { accessSync, constants, existsSync } from "node:fs";
import { dirname } from "node:path";
import { oversized, problemOf } from "../actors/source/encode-slot.js";
import { fixedTopics, topicOf } from "../actors/source/topics.js";
import { lagOf } from "../actors/task.js";
import type { SourceConfig } from "../config/source.js";
import { ByteWriter } from "../core/byte-writer.js";
import { Failure, messageOf } from "../core/failure.js";
import { createLog } from "../core/log.js";
import { bytesInFile } from "../files/encoding.js";
import { forEachFrame, splitLine } from "../files/framing.js";
import type { Entry } from "../files/stored.js";
import { Tail } from "../files/tail.js";
import { Cluster } from "../kafka/cluster.js";
import { describeStorage, openOffsetStore } from "../offsets/store.js";
import { reachSchemaSource } from "../schemas/catalog.js";
import { EventEncoder } from "../schemas/event-encoder.js";
import type { Checklist } from "./checklist.js";
import { counted, oneLine } from "./text.js";

const SAMPLE_BYTES = 256 << 10;
const SHOWN_CHARACTERS = 100;

export async function checkSource(config: SourceConfig, list: Checklist, events: number): Promise<void> {
  const closing = new AbortController();
  const cluster = new Cluster(config.producer.kafka);
  try {
    const hasSchemas = await list.attempt(async () => {
      const { schemas, format } = config.events;
      await reachSchemaSource(schemas);
      const place =
        schemas.kind === "registry" ? `the registry at ${schemas.registry.servers[0]!.url}` : schemas.path;
      list.pass(`Schemas come from ${place}, and messages are ${format === "avro" ? "Avro" : "JSON"}.`);
      return true;
    });
    const stored = await list.attempt(async () => {
      await checkTopics(config, list, cluster);
      return await readOffsets(config, list, cluster, closing.signal);
    });
    await list.attempt(() => checkFiles(config, list, stored ?? [], hasSchemas ? events : 0));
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
    else list.note(`The topic ${topic} does not exist. It will be made with the broker's defaults.`);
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
    list.note(`Offsets go to ${describeStorage(offsets)}, which will be made.`);
    return [];
  }
  const stored = await (await openOffsetStore(offsets, config.name, signal)).read();
  list.pass(`Offsets are in ${describeStorage(offsets)}.`);
  return stored;
}

async function checkFiles(
  config: SourceConfig,
  list: Checklist,
  stored: Entry[],
  events: number,
): Promise<void> {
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
    if (events > 0) await tryEvents(config, list, tail, events);
  } finally {
    tail.close();
  }
}

async function tryEvents(config: SourceConfig, list: Checklist, tail: Tail, events: number): Promise<void> {
  const [text, value] = [new ByteWriter(new ArrayBuffer(0)), new ByteWriter(new ArrayBuffer(0))];
  const encoder = new EventEncoder(config.events);
  const frames = (await tail.read(text, SAMPLE_BYTES)).flatMap((piece) => {
    const spans: { piece: typeof piece; start: number; end: number }[] = [];
    const add = (start: number, end: number): number => spans.push({ piece, start, end });
    forEachFrame(text.bytes.subarray(piece.start, piece.end), (from, to) =>
      splitLine(text.bytes, piece.start + from, piece.start + to, add),
    );
    return spans;
  });
  let goodEvents = 0;
  for (const { piece, start, end } of frames.slice(0, events)) {
    const place = `${piece.path} at byte ${piece.position + bytesInFile(text.bytes, piece.start, start, piece.encoding)}`;
    const isOversized = piece.isOversized || end - start > config.maxEventBytes;
    let outcome = isOversized ? "rejected" : encoder.encode(text.bytes, start, end, value);
    for (; outcome === "schema-needed"; outcome = encoder.encode(text.bytes, start, end, value))
      await encoder.loadSchema();
    const complaint = `${place}: ${isOversized ? oversized(config.maxEventBytes) : problemOf(encoder, text.bytes[start])}`;
    if (outcome === "encoded") {
      goodEvents++;
      const event = oneLine(
        text.bytes.toString("utf8", start, end).replace(/\s*\n\s*/g, " "),
        SHOWN_CHARACTERS,
      );
      list.pass(`${place} goes to ${topicOf(config.topic, encoder.subject)}: ${event}`);
    } else if (config.deadLetterTopic === undefined) list.fail(new Failure("fatal", complaint));
    else list.note(`${complaint} It goes to ${config.deadLetterTopic}.`);
  }
  // Tolerance is for the odd bad event. When all are bad, the settings are.
  if (frames.length > 0 && goodEvents === 0 && config.deadLetterTopic !== undefined)
    list.fail(new Failure("mistake", "None of these events is good. Check the schemas that they name."));
}
