import { JDBC_SINKS, jdbcKeys, readJdbcSink, resolveClass } from "./jdbc/sinks.js";
import { describeKeys, integer, javaClass, type KeyGroup, type Keys } from "./reading/keys.js";
import { InvalidValue } from "./reading/problems.js";
import type { Reader } from "./reading/reader.js";
import { readSink, SINK_KEYS, type SinkConfig } from "./sink.js";
import { readSource, SOURCE_KEYS, type SourceConfig } from "./source.js";
import { judgeUndeclared } from "./reading/undeclared.js";
import { WORKER_KEYS, type WorkerConfig } from "./worker.js";

export type ConnectorConfig = SinkConfig | SourceConfig;

interface ConnectorType {
  title: string;
  kind: ConnectorConfig["kind"];
  /** The values of `connector.class` that choose it. */
  classes: string[];
  /** How its own keys begin. This tells the type when the class is missing or misspelt. */
  family?: string;
  keys: KeyGroup[];
  read(
    reader: Reader,
    common: { name: string; tasksMax: number },
    worker: WorkerConfig,
  ): ConnectorConfig | undefined;
}

export const CONNECTOR_TYPES: ConnectorType[] = [
  {
    title: "Sink",
    kind: "sink",
    classes: ["PostgresSink", "com.justone.kafka.sink.pg.json.PostgreSQLSinkConnector"],
    family: "db.",
    keys: SINK_KEYS,
    read: readSink,
  },
  {
    title: "Source",
    kind: "source",
    classes: ["JsonFileSource", "kafka.connect.json.JsonSourceConnector"],
    family: "source.",
    keys: SOURCE_KEYS,
    read: readSource,
  },
  ...JDBC_SINKS.map((sink): ConnectorType => ({
    title: sink.title,
    kind: "sink",
    classes: [sink.className],
    keys: jdbcKeys(sink),
    read: (...args) => readJdbcSink(sink, ...args),
  })),
];

function checkName(name: string): string {
  if (!/\p{Cc}/u.test(name)) return name;
  throw new InvalidValue("The name holds a control character.", "Remove it.");
}

export const COMMON_KEYS = {
  name: {
    type: { name: "STRING", parse: checkName },
    required: true,
    importance: "high",
    doc: "The connector's name, which no other may share.",
  },
  "connector.class": {
    type: javaClass(...CONNECTOR_TYPES.flatMap((type) => type.classes)),
    required: true,
    importance: "high",
    doc: "The kind of connector.",
  },
  "tasks.max": {
    type: integer(1),
    default: "1",
    importance: "high",
    doc: "How many tasks share the work. Each of a sink's tasks has a database connection, and is idle without a partition. A source's tasks share out the folders that its glob names.",
  },
} satisfies Keys;

/** All the keys of one type of connector. */
export function connectorKeys(type: ConnectorType): KeyGroup[] {
  return [{ title: "Connector", keys: COMMON_KEYS }, ...type.keys];
}

const namesOf = (groups: KeyGroup[]): Set<string> => new Set(describeKeys(groups).map((key) => key.name));
const WORKER_NAMES = namesOf(WORKER_KEYS);
const CONNECTOR_NAMES = namesOf(CONNECTOR_TYPES.flatMap(connectorKeys));

/** Whether a key makes sense only in a connector's file. */
export function isConnectorKey(key: string): boolean {
  const inFamily = CONNECTOR_TYPES.some(({ family }) => family && key.startsWith(family));
  return inFamily || (CONNECTOR_NAMES.has(key) && !WORKER_NAMES.has(key));
}

/** The result counts only if the reader has found no problem. */
export function readConnector(reader: Reader, worker: WorkerConfig): ConnectorConfig | undefined {
  const { values, places } = reader.read(COMMON_KEYS);
  const className = resolveClass(reader, values["connector.class"], places["connector.class"]);
  const type =
    CONNECTOR_TYPES.find(({ classes }) => classes.includes(className ?? "")) ??
    CONNECTOR_TYPES.find(({ family }) =>
      reader.unread().some((entry) => family && entry.key.startsWith(family)),
    );
  if (!type) return undefined;

  const connector = type.read(reader, { name: values.name ?? "", tasksMax: values["tasks.max"] }, worker);
  judgeUndeclared(reader, { keys: connectorKeys(type), misplaced: (key) => whereWorkerKeyGoes(key, type) });
  return values.name === undefined ? undefined : connector;
}

function whereWorkerKeyGoes(key: string, type: ConnectorType): string | undefined {
  if (!WORKER_NAMES.has(key)) return undefined;
  const names = namesOf(type.keys);
  const override = ["consumer.", "producer."]
    .map((client) => `${client}override.${key.startsWith(client) ? key.slice(client.length) : key}`)
    .find((name) => names.has(name));
  return `Move it to the worker's file${override ? `, or write ${override}` : ""}.`;
}
