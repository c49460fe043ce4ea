import { sqlName } from "./columns.js";
import { checkFetchWait, CONSUMER_KEYS, type ConsumerSettings, consumerSettings } from "./consumer.js";
import { CONVERTER_KEYS, type MessageFormat, messageFormat, readConverter } from "./converters.js";
import { DATABASE_KEYS, readDatabase } from "./database.js";
import type { DatabaseSettings } from "./database-settings.js";
import {
  DEAD_LETTER_TOPIC_KEYS,
  type DeadLetterTopicSettings,
  readDeadLetterTopic,
} from "./dead-letter-topic.js";
import { KAFKA_KEYS, type KafkaSettings, kafkaSettings } from "./kafka.js";
import { KEY_CONVERTER_KEYS, keyFormatOf, type KeyUse, readKeyConverter } from "./key-converter.js";
import { MAPPING_GROUPS, type MappingSettings, readMapping } from "./mapping.js";
import { PRODUCER_OVERRIDE_KEYS } from "./producer.js";
import { choice, integer, type KeyGroup, type Keys, text, type Values } from "./reading/keys.js";
import type { Reader } from "./reading/reader.js";
import { REGISTRY_KEYS, type RegistrySettings } from "./registry.js";
import { readSubscription, type Subscription, SUBSCRIPTION_KEYS } from "./subscription.js";
import { checkTemplate } from "./table-template.js";
import type { WorkerConfig } from "./worker.js";
import { type MergeSettings, readWriteMode, WRITE_MODE_KEYS } from "./write-mode.js";

const TABLE_KEYS = {
  "db.schema": {
    type: sqlName,
    default: "public",
    importance: "medium",
    doc: "The table's schema. `${search_path}` stands for the first on the session's search path that has the table, else the first of all.",
  },
  "db.table": {
    type: sqlName,
    required: true,
    importance: "high",
    doc: "The table that receives the rows. For a table for each topic, it may hold `${topic}`, and `${1}`, `${2}`… for the groups of `topics.regex`. What those stand for is put in lower case, with `_` for all but letters and digits. For change events, `${source.table}` is the last part of the topic's name, and `${source.schema}` or `${source.db}` the one before. An event whose `source` disagrees is bad.",
  },
} satisfies Keys;

const WRITE_KEYS = {
  "db.delivery": {
    type: choice("synchronized", "guaranteed", "fastest"),
    default: "synchronized",
    importance: "high",
    doc: "`synchronized` is exactly once, `guaranteed` at least once, and `fastest` at most once.",
  },
  "db.state.name": {
    type: text,
    importance: "low",
    doc: "Gives this connector stored offsets of its own, where several load a topic of the same name into one table. Under a new name it starts from its consumer group's offsets, so stop it cleanly before a change.",
  },
  "db.buffer.size": {
    type: integer(0),
    default: "8000000",
    importance: "low",
    doc: "Bytes of rows that a task holds before it must write them. Memory grows with this times `tasks.max`.",
  },
  "db.copy.format": {
    type: choice("text", "binary"),
    default: "text",
    importance: "medium",
    doc: "`binary` stores the same values with less work for PostgreSQL. Rows that it cannot encode exactly go as text.",
  },
  "db.nul.handling": {
    type: choice("reject", "strip", "replace"),
    default: "reject",
    importance: "low",
    doc: "What to do about U+0000, which PostgreSQL cannot store: treat the message as bad, drop the character, or put U+FFFD in its place.",
  },
} satisfies Keys;

const ERROR_KEYS = {
  "errors.tolerance": {
    type: choice("none", "all"),
    default: "none",
    importance: "medium",
    doc: "`none` stops the task at a bad message. `all` stores the message in the dead-letter table and goes on.",
  },
  "errors.deadletterqueue.table.name": {
    type: sqlName,
    otherwise: "`<table>_dead_letters`",
    importance: "low",
    doc: "The dead-letter table. It lies in `db.schema`, and is created when first needed.",
  },
  "errors.offset.gap": {
    type: choice("fail", "continue"),
    default: "fail",
    importance: "low",
    doc: "What to do when Kafka no longer holds a stored offset, or PostgreSQL has lost one: stop, or warn and go on. A truncated log is read from where it diverges, any other from its earliest offset.",
  },
} satisfies Keys;

const OVERRIDE = "consumer.override.";

export const SINK_KEYS: KeyGroup[] = [
  { title: "Topics", keys: SUBSCRIPTION_KEYS },
  { title: "Database", keys: DATABASE_KEYS },
  { title: "Table", keys: TABLE_KEYS },
  ...MAPPING_GROUPS,
  { title: "Writing", keys: WRITE_KEYS },
  { title: "Upserts and deletes", keys: WRITE_MODE_KEYS },
  { title: "Errors", keys: { ...ERROR_KEYS, ...DEAD_LETTER_TOPIC_KEYS } },
  { title: "Converters", keys: CONVERTER_KEYS, prefix: "value.", overrides: true },
  { title: "Converters", keys: KEY_CONVERTER_KEYS, prefix: "key.", overrides: true },
  { title: "Schema Registry", keys: REGISTRY_KEYS, prefix: "value.converter.", overrides: true },
  { title: "Schema Registry", keys: REGISTRY_KEYS, prefix: "key.converter.", overrides: true },
  { title: "Consumer", keys: { ...CONSUMER_KEYS, ...KAFKA_KEYS }, prefix: OVERRIDE, overrides: true },
  { ...PRODUCER_OVERRIDE_KEYS, title: "Producer of dead letters" },
];

type Setting = Values<typeof WRITE_KEYS & typeof ERROR_KEYS>;

/** Everything that a sink's tasks need, as plain data. SQL names are as typed, with any double quotes. */
export interface SinkConfig {
  kind: "sink";
  name: string;
  tasksMax: number;
  groupId: string;
  subscription: Subscription;
  kafka: KafkaSettings;
  consumer: ConsumerSettings;
  database: DatabaseSettings;
  schema: string;
  /** May hold placeholders. */
  table: string;
  mapping: MappingSettings;
  delivery: Setting["db.delivery"];
  stateName: string | undefined;
  /** May be 0, or less than one row. */
  bufferBytes: number;
  flushIntervalMs: number;
  copyFormat: Setting["db.copy.format"];
  /** Undefined when rows are only appended. */
  merge: MergeSettings | undefined;
  nulHandling: Setting["db.nul.handling"];
  valueFormat: MessageFormat;
  /** Undefined if no column reads the key. */
  keyFormat: MessageFormat | undefined;
  tolerance: Setting["errors.tolerance"];
  /** Undefined for the default, which follows from the table's real name. */
  deadLetterTable: string | undefined;
  deadLetterTopic: DeadLetterTopicSettings | undefined;
  offsetGap: Setting["errors.offset.gap"];
  /** How an operator reaches the connector, for errors that give a command. Set by whoever starts its tasks. */
  origin?: { kind: "files"; files: string[] } | { kind: "rest"; url: string };
}

/** The result counts only if the reader has found no problem. */
export function readSink(
  reader: Reader,
  { name, tasksMax }: { name: string; tasksMax: number },
  { inherited, flushIntervalMs }: WorkerConfig,
): SinkConfig | undefined {
  const subscription = readSubscription(reader);
  const database = readDatabase(reader);
  const mapping = readMapping(reader);
  const merge = readWriteMode(reader, mapping);
  const { values, places } = reader.read({ ...TABLE_KEYS, ...WRITE_KEYS, ...ERROR_KEYS });
  const kafkaKeys = reader.read(KAFKA_KEYS, OVERRIDE, inherited.consumerKafka);
  const consumerKeys = reader.read(CONSUMER_KEYS, OVERRIDE, inherited.consumer);
  checkFetchWait(consumerKeys, kafkaKeys, reader.findings);
  const kafka = kafkaSettings(kafkaKeys, reader.findings);
  const valueConverter = readConverter(reader, "value.", inherited.valueConverter);
  const keyConverter = readKeyConverter(reader, inherited.keyConverter);
  const { paths, changeEvents } = mapping;
  const isByName = !paths || !!changeEvents;
  const valueFormat = messageFormat(valueConverter, isByName, reader.findings);
  const keyFormat = keyFormatOf(reader, keyConverter, keyUseOf(mapping, merge), isByName);
  const isTolerant = values["errors.tolerance"] === "all";
  const deadLetterTopic = readDeadLetterTopic(reader, subscription, isTolerant, inherited.producer);
  const table = values["db.table"];
  if (subscription && table) checkTemplate(table, subscription, places["db.table"]!, reader.findings);
  if (!subscription || !database || !table) return undefined;
  return {
    kind: "sink",
    name,
    tasksMax,
    groupId: consumerKeys.values["group.id"] ?? `connect-${name}`,
    subscription,
    kafka,
    consumer: consumerSettings(consumerKeys),
    database,
    schema: values["db.schema"],
    table,
    mapping,
    delivery: values["db.delivery"],
    stateName: values["db.state.name"],
    bufferBytes: values["db.buffer.size"],
    flushIntervalMs,
    copyFormat: values["db.copy.format"],
    merge,
    nulHandling: values["db.nul.handling"],
    valueFormat,
    keyFormat,
    tolerance: values["errors.tolerance"],
    deadLetterTable: values["errors.deadletterqueue.table.name"],
    deadLetterTopic,
    offsetGap: values["errors.offset.gap"],
  };
}

function keyUseOf(
  { paths, changeEvents, key, transforms }: MappingSettings,
  merge: MergeSettings | undefined,
): KeyUse {
  if (paths?.some(({ path }) => path.source === "key")) return "needed";
  if (key && key.source !== "key") return "none";
  if (transforms.some(({ kind }) => kind === "ValueToKey")) return "none";
  if (key) return "needed";
  if (!merge || (paths && !changeEvents)) return "none";
  return merge.deletes || (changeEvents && !merge.keyColumns) ? "needed" : "fall-back";
}

export function registriesOf({ valueFormat, keyFormat }: SinkConfig): RegistrySettings[] {
  return [valueFormat, keyFormat].flatMap((format) => (format?.kind === "registry" ? format.registry : []));
}
