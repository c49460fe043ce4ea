import { hostname } from "node:os";
import { resolve } from "node:path";
import {
  AVRO_CONVERTER,
  CONVERTER_KEYS,
  type ConverterSection,
  JSON_SCHEMA_CONVERTER,
  readConverter,
} from "./converters.js";
import { boolean, choice, integer, type KeyGroup, type Keys, text } from "./reading/keys.js";
import { type OffsetStorage, offsetStorage } from "./offsets.js";
import { parsePath, type PathStep } from "./paths.js";
import { InvalidValue } from "./reading/problems.js";
import { PRODUCER_OVERRIDE_KEYS, type ProducerSettings, readProducer } from "./producer.js";
import type { Reader } from "./reading/reader.js";
import { readRegistry, REGISTRY_KEYS, registrySettings, type SchemaSource } from "./registry.js";
import { allowedPath } from "./reading/secrets.js";
import { topicName } from "./topics.js";
import type { WorkerConfig } from "./worker.js";

export const SCHEMA_PLACEHOLDER = "${schema}";
const NODE_VARIABLE = "JSON_SOURCE_CONNECTOR_NODENAME";

function parseTopic(value: string): string {
  topicName.parse(value.replaceAll(SCHEMA_PLACEHOLDER, "s"));
  return value;
}

function parseSchemaName(value: string): string {
  if (/^[^\p{Cc}]{1,255}:[1-9]\d{0,8}$/u.test(value)) return value;
  throw new InvalidValue("This is not a subject and a version.", "Write both, such as UserEvent:1.");
}

function parseKeyPath(value: string): PathStep[] {
  try {
    const path = parsePath(value);
    if (path.source === "value") return path.steps;
  } catch (error) {
    throw error instanceof InvalidValue ? new InvalidValue(`The path ${error.message}`, error.remedy) : error;
  }
  throw new InvalidValue("An event has no record's fields.", "Write a path into the body, such as /@userId.");
}

const FILE_KEYS = {
  "source.filename": {
    type: text,
    required: true,
    importance: "high",
    doc: "A file, a directory or a glob. Present and future files are read, and followed through [rotation](file-source.md#rotation).",
  },
  "source.format": {
    type: choice("envelope", "json", "docker", "cri"),
    default: "envelope",
    importance: "high",
    doc: 'What the files hold. `envelope`: events of the form `{"schema", "body"}`. `json`: each JSON text is an event. `docker`, `cri`: the same inside a [container runtime\'s lines](file-source.md#container-logs).',
  },
  "source.nodename": {
    type: text,
    otherwise: `\`${NODE_VARIABLE}\`, else the host name`,
    importance: "medium",
    doc: "With a file's path, it names the file's offset. Under a new name every file is read again, so set it where host names change.",
  },
  "source.start": {
    type: choice("beginning", "end"),
    default: "beginning",
    importance: "medium",
    doc: "`end` passes over what the files held at the connector's [very first start](file-source.md#where-reading-starts). Later files are read whole.",
  },
  "source.max.event.bytes": {
    type: integer(1024, 16 << 20),
    default: String(1 << 20),
    importance: "low",
    doc: "A larger event is a bad one. Its message must also fit the topic's `max.message.bytes`.",
  },
  "source.offset.retention.ms": {
    type: integer(0),
    default: "86400000",
    importance: "low",
    doc: "How long the offset of a file that has gone is kept, in case the file comes back.",
  },
} satisfies Keys;

const MESSAGE_KEYS = {
  topic: {
    type: { name: "STRING", parse: parseTopic },
    required: true,
    importance: "high",
    doc: "The topic that receives the events. It is created if absent, and `${schema}` in it stands for each event's subject.",
  },
  "source.key.path": {
    type: { name: "STRING", parse: parseKeyPath },
    otherwise: "a null key",
    importance: "medium",
    doc: "A path into the event, or its envelope's body, to the message's key. Without a key, all of a file's events go to one partition.",
  },
  "source.schema": {
    type: { name: "STRING", parse: parseSchemaName },
    otherwise: "no schema",
    importance: "medium",
    doc: "`Subject:version`, the schema of events that have no envelope. Without it they go to Kafka as they are, once known to be valid JSON, and need no registry.",
  },
  "source.headers": {
    type: boolean,
    default: "false",
    importance: "low",
    doc: "Adds the headers `penstock.file`, `penstock.position` and `penstock.node` to each message.",
  },
  "schema.directory": {
    type: { name: "STRING", parse: (path, access) => allowedPath(path, access, "data") },
    importance: "medium",
    doc: "A folder of `<subject>-<version>.avsc` files, in place of a registry.",
  },
} satisfies Keys;

const ERROR_KEYS = {
  "errors.tolerance": {
    type: choice("none", "all"),
    default: "none",
    importance: "medium",
    doc: "`none` stops the task at a bad event. `all` sends the event to the dead-letter topic and goes on.",
  },
  "errors.deadletterqueue.topic.name": {
    type: topicName,
    importance: "medium",
    doc: "The dead-letter topic, which `errors.tolerance=all` needs. It is created if absent.",
  },
} satisfies Keys;

export const SOURCE_KEYS: KeyGroup[] = [
  { title: "Log files", keys: FILE_KEYS },
  { title: "Messages", keys: MESSAGE_KEYS },
  { title: "Bad events", keys: ERROR_KEYS },
  { title: "Registry", keys: REGISTRY_KEYS },
  { title: "Converter", keys: CONVERTER_KEYS, prefix: "value.", overrides: true },
  { title: "Converter", keys: REGISTRY_KEYS, prefix: "value.converter.", overrides: true },
  PRODUCER_OVERRIDE_KEYS,
];

export type FileFormat = "envelope" | "json" | "docker" | "cri";

export interface FileSettings {
  /** `source.filename` as it was written. */
  filename: string;
  /** The same as an absolute path. */
  pattern: string;
  format: FileFormat;
  nodeName: string;
  maxEventBytes: number;
  forgetAfterMs: number;
  start: "beginning" | "end";
  /** If set, a file is read only if it really lies in or below one of these. Checked whenever one is opened. */
  allowedFolders?: string[];
}

interface EventSettings {
  /** Undefined if events need only be JSON. */
  schemas: SchemaSource | undefined;
  /** The schema of every event. Without it, each names its own in an envelope. */
  schemaName?: string;
  /** `avro` needs a registry, since only that gives schemas their ids. */
  format: "avro" | "json";
  /** The steps from the body to the message's key. */
  keyPath: PathStep[] | undefined;
}

/** Everything that a source's tasks need, as plain data. */
export interface SourceConfig extends FileSettings {
  kind: "source";
  name: string;
  tasksMax: number;
  /** May hold SCHEMA_PLACEHOLDER. */
  topic: string;
  events: EventSettings;
  /** Whether each message says where it came from. */
  addsHeaders: boolean;
  /** Undefined if a bad event stops the task. */
  deadLetterTopic: string | undefined;
  producer: ProducerSettings;
  offsets: OffsetStorage;
  exactlyOnce: boolean;
  flushIntervalMs: number;
}

/** The result counts only if the reader has found no problem. */
export function readSource(
  reader: Reader,
  common: { name: string; tasksMax: number },
  worker: WorkerConfig,
): SourceConfig | undefined {
  const { values, places } = reader.read({ ...FILE_KEYS, ...MESSAGE_KEYS, ...ERROR_KEYS });
  const { "source.filename": filename, topic, "errors.deadletterqueue.topic.name": deadLetterTopic } = values;
  const isTolerant = values["errors.tolerance"] === "all";
  const deadLetterPlace = places["errors.deadletterqueue.topic.name"];
  if (isTolerant && !deadLetterPlace) {
    reader.missing(
      "errors.deadletterqueue.topic.name",
      "Set it: with errors.tolerance=all, bad events go there.",
    );
  } else if (deadLetterPlace && !isTolerant) {
    reader.findings.notice(deadLetterPlace, "Has no effect unless errors.tolerance is all.");
  } else if (deadLetterPlace && deadLetterTopic === topic) {
    reader.findings.problem(
      deadLetterPlace,
      "Bad events would lie among the good ones.",
      "Name another topic.",
    );
  }
  const { "source.format": format, "source.schema": schemaName } = values;
  const schemaPlace = places["source.schema"];
  const isChecked = format === "envelope" || schemaPlace !== undefined;
  if (schemaPlace && format === "envelope") {
    const remedy = "For events with no envelope, set source.format=json too.";
    reader.findings.problem(schemaPlace, "Each event's envelope names its schema.", remedy);
  }
  if (!isChecked && topic?.includes(SCHEMA_PLACEHOLDER)) {
    const remedy = "Set source.schema, or name the topic in full.";
    reader.findings.problem(places.topic!, `These events have no schema for ${SCHEMA_PLACEHOLDER}.`, remedy);
  }
  const schemas = readSchemas(reader, worker.inherited.valueConverter, isChecked);
  const producer = readProducer(reader, worker.inherited.producer);
  // A glob is judged by its text here, and each file by where it really lies when it is opened.
  if (filename)
    reader.findings.attempt(places["source.filename"]!, () => allowedPath(filename, reader.access, "data"));
  if (!filename || !topic || !schemas) return undefined;
  return {
    kind: "source",
    ...common,
    filename,
    pattern: resolve(filename),
    format,
    nodeName: values["source.nodename"] ?? (reader.access.env[NODE_VARIABLE] || hostname()),
    maxEventBytes: values["source.max.event.bytes"],
    start: values["source.start"],
    forgetAfterMs: values["source.offset.retention.ms"],
    topic,
    events: { ...schemas, schemaName, keyPath: values["source.key.path"] },
    addsHeaders: values["source.headers"],
    deadLetterTopic: isTolerant ? deadLetterTopic : undefined,
    producer,
    offsets: offsetStorage(worker.sourceOffsets, producer.kafka),
    exactlyOnce: worker.sourceOffsets.exactlyOnce,
    // A transaction must end well before Kafka gives up on it.
    flushIntervalMs: Math.min(worker.flushIntervalMs, producer.transactionTimeoutMs / 2),
  };
}

function readSchemas(
  reader: Reader,
  workerConverter: ConverterSection,
  isChecked: boolean,
): Pick<EventSettings, "schemas" | "format"> | undefined {
  const { findings } = reader;
  const { values, places } = reader.read({ "schema.directory": MESSAGE_KEYS["schema.directory"] });
  const converter = readConverter(reader, "value.", workerConverter);
  const ownUrl = readRegistry(reader, "").http.places["schema.registry.url"];
  const section = readRegistry(reader, "", converter.registry);
  const { converter: chosen } = converter.values;
  const { converter: chosenAt } = converter.places;
  const directoryAt = places["schema.directory"];
  if (!isChecked) {
    if (chosenAt && (chosen === AVRO_CONVERTER || chosen === JSON_SCHEMA_CONVERTER)) {
      const remedy = "Set source.schema, or give the source value.converter=StringConverter to send JSON.";
      findings.problem(chosenAt, "This converter needs a schema, and the source's events have none.", remedy);
    }
    const unusedAt = directoryAt ?? ownUrl;
    if (unusedAt) findings.notice(unusedAt, "Has no effect unless source.schema is set.");
    return { schemas: undefined, format: "json" };
  }
  if (chosenAt && chosen === JSON_SCHEMA_CONVERTER) {
    findings.problem(
      chosenAt,
      "A source's schemas are Avro.",
      "Give it value.converter=AvroConverter, or StringConverter for JSON.",
    );
  }
  if (directoryAt) {
    if (ownUrl) findings.problem(directoryAt, "schema.registry.url is set too.", "Keep one of the two.");
    else if (chosen === AVRO_CONVERTER) {
      const remedy = "Use schema.registry.url instead, or set value.converter=StringConverter for JSON.";
      findings.problem(directoryAt, "AvroConverter needs the ids that only a registry gives.", remedy);
    }
    const path = values["schema.directory"];
    return path === undefined ? undefined : { schemas: { kind: "directory", path }, format: "json" };
  }
  if (!section.http.places["schema.registry.url"]) {
    reader.missing(
      "schema.registry.url",
      "Set it, or schema.directory. Every event is checked against its schema. For a JSON log without schemas, set source.format=json and no source.schema.",
    );
  }
  const registry = registrySettings(section, findings);
  return (
    registry && {
      schemas: { kind: "registry", registry },
      format: (chosen ?? AVRO_CONVERTER) === AVRO_CONVERTER ? "avro" : "json",
    }
  );
}
