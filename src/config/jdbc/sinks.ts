/** The JDBC sinks' classes. A config of theirs is translated into our keys, and then read like any other sink's. */
import { looksLikeKey } from "../reading/entries.js";
import { describeKeys, type KeyGroup, type Keys } from "../reading/keys.js";
import { anyOf, likelyMeant, type Place } from "../reading/problems.js";
import type { Reader } from "../reading/reader.js";
import { type Refusal, REFUSALS } from "../reading/undeclared.js";
import { readSink, SINK_KEYS, type SinkConfig } from "../sink.js";
import type { WorkerConfig } from "../worker.js";
import { AIVEN_KEYS, CONFLUENT_KEYS, translateAiven, translateConfluent } from "./confluent.js";
import { DEBEZIUM_KEYS, translateDebezium } from "./debezium.js";
import { Translation } from "./translation.js";

export interface JdbcSink {
  title: string;
  className: string;
  keys: Keys;
  translate(own: Translation, worker: WorkerConfig): void;
}

/** Where keys do not tell them apart, the first is meant. */
export const JDBC_SINKS: JdbcSink[] = [
  {
    title: "Confluent's JDBC sink",
    className: "io.confluent.connect.jdbc.JdbcSinkConnector",
    keys: CONFLUENT_KEYS,
    translate: translateConfluent,
  },
  {
    title: "Debezium's JDBC sink",
    className: "io.debezium.connector.jdbc.JdbcSinkConnector",
    keys: DEBEZIUM_KEYS,
    translate: translateDebezium,
  },
  {
    title: "Aiven's JDBC sink",
    className: "io.aiven.connect.jdbc.JdbcSinkConnector",
    keys: AIVEN_KEYS,
    translate: translateAiven,
  },
];

export const JDBC_REFUSALS: Refusal[] = [
  {
    keys: ["dialect.name"],
    harmless: /Postgre|Generic/i,
    message: "Penstock loads only PostgreSQL.",
    remedy: "Remove it.",
  },
  {
    keys: ["collection.naming.strategy", "table.naming.strategy", "column.naming.strategy"],
    harmless: /^io\.debezium\..*\.Default\w+Strategy$/,
    message: "Only the default naming strategies are supported.",
    remedy: "Remove it. Rename tables with RegexRouter, and columns with ReplaceField.",
  },
  {
    keys: ["jdbc.credentials.provider.class"],
    harmless: /\.DefaultJdbcCredentialsProvider$/,
    message: "A Java class cannot supply the credentials.",
    remedy: "Remove it, and write connection.password=${env:NAME} or ${file:PATH:KEY}.",
  },
];

/** A sink's own keys, and ours, of which none is then required. */
export function jdbcKeys({ title, keys }: JdbcSink): KeyGroup[] {
  const optional = (own: Keys): Keys =>
    Object.fromEntries(Object.entries(own).map(([name, key]) => [name, { ...key, required: undefined }]));
  return [{ title, keys }, ...SINK_KEYS.map((group) => ({ ...group, keys: optional(group.keys) }))];
}

/** All three have one simple name. It means the one that knows all of the config's keys that any of them knows. */
export function resolveClass(
  reader: Reader,
  className: string | undefined,
  place: Place | undefined,
): string | undefined {
  if (!place || className !== JDBC_SINKS[0]!.className || place.shown?.includes(".")) return className;
  const written = JDBC_SINKS.flatMap(({ keys }) => Object.keys(keys)).filter((key) => reader.written(key));
  const sink = JDBC_SINKS.find(({ keys }) => written.every((key) => key in keys));
  if (sink) reader.findings.notice(place, `Is taken for ${sink.className}.`);
  else {
    const remedy = `Write ${anyOf(JDBC_SINKS.map(({ className }) => className))}.`;
    reader.findings.problem(place, "Three sinks have this name, and the keys are of more than one.", remedy);
  }
  return sink?.className ?? className;
}

export function readJdbcSink(
  sink: JdbcSink,
  reader: Reader,
  common: { name: string; tasksMax: number },
  worker: WorkerConfig,
): SinkConfig | undefined {
  const own = new Translation(reader);
  sink.translate(own, worker);
  own.set("db.fields.from", "schema");
  own.set("db.unknown.fields", "reject");
  own.set("db.json.strings", "parse");
  own.set("db.copy.format", "binary");
  const config = readSink(reader, common, worker);
  ignoreUnknownKeys(reader, config?.mapping.key?.source === "headers");
  return config;
}

const OWN_NAMES = describeKeys(SINK_KEYS).map(({ name }) => name);

/** The JDBC sinks ignore what they do not know, so real configs carry much of it. */
function ignoreUnknownKeys(reader: Reader, readsHeaders: boolean): void {
  for (const { key, text, place } of reader.unread()) {
    const refusal = JDBC_REFUSALS.find(({ keys }) => keys.includes(key));
    if (refusal && text !== "" && !refusal.harmless?.test(text))
      reader.findings.problem(place, refusal.message, refusal.remedy);
    const isRefused =
      REFUSALS.some(({ keys }) => keys.includes(key)) && (readsHeaders || key !== "header.converter");
    const isMisspelt = key.startsWith("db.") && likelyMeant(key, OWN_NAMES) !== undefined;
    // What is left is judged as in any other connector.
    if (
      !isRefused &&
      !isMisspelt &&
      !/^(bootstrap|security|sasl|ssl)\./.test(key) &&
      (looksLikeKey(key) || place.line === undefined)
    )
      reader.ignore(key);
  }
}

/** The config in our own keys, for a reader that has read a JDBC sink's. Secrets are not hidden. */
export function equivalentOf(reader: Reader): Record<string, string> | undefined {
  const entries = reader.claimed();
  if (!entries.some(({ isDerived }) => isDerived)) return undefined;
  const isTheirs = (key: string): boolean =>
    key.startsWith("connection.") || JDBC_SINKS.some(({ keys }) => Object.hasOwn(keys, key));
  const ours = entries
    .filter(({ key }) => !isTheirs(key))
    .map(({ key, text }): [string, string] => [key, text]);
  return { ...Object.fromEntries(ours), "connector.class": "PostgresSink" };
}
