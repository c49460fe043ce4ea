// What is compared with what, and the target for each comparison.
import { changeEvents } from "./change-events.js";
import { type Contender, penstock, plainConsumer } from "./contenders.js";
import { goConsumer, hasGo } from "./go-consumer.js";
import { measureIdleNode } from "./idle-node.js";
import { copyFromFile, mergeFromFile } from "./limits.js";
import { jdbcReplica, jdbcSink, penstockAsJdbcSink } from "./peers.js";
import type { Measure } from "./report.js";
import { measureIdle, measureLatency } from "./running-sink.js";
import { DISTINCT, FALLING_BACK, FLAT, FLAT_AVRO, KEYED, NESTED, SMALL } from "./workloads.js";

export interface Ratio<Side = Contender> {
  of: Side;
  to: Side;
  measure?: Measure;
  least?: number;
  most?: number;
}

/** Each case's ratios. Contenders that several cases name run once in each round. `release` is a built checkout. */
export function defineCases(messages: number, release?: string): Record<string, Ratio[]> {
  const binary = { "db.copy.format": "binary" };
  const small = { workload: SMALL, messages };
  const limit = copyFromFile("Text COPY from a file", small, "text");
  const binaryLimit = copyFromFile("Binary COPY from a file", small, "binary");
  const text = penstock("Penstock, text", small);
  const inBinary = penstock("Penstock, binary", small, binary);
  const twoTasks = penstock("Penstock, 2 tasks", { ...small, partitions: 2 }, { "tasks.max": 2 });
  const refusing = {
    ...penstock(
      "Penstock, 1% refused",
      { ...small, messages: Math.ceil(messages / 4) },
      { "errors.tolerance": "all" },
    ),
    check: "abs(hashint8(id)) % 100 <> 0",
  };
  const nested = { workload: NESTED, messages: Math.ceil(messages / 8) };
  const nestedText = penstock("Penstock, 2 kB", nested);
  const keyed = { workload: KEYED, messages: Math.ceil(messages / 4) };
  const flat = { workload: FLAT, messages: Math.ceil(messages / 4) };
  const jdbcSinks = [
    jdbcSink("Kafka Connect, JDBC, multi-row", flat, { unnest: false }),
    jdbcSink("Kafka Connect, JDBC, UNNEST", flat, { unnest: true }),
  ];
  const asJdbcSink = penstockAsJdbcSink("Penstock, the JDBC sink's config", flat);
  const byName = { ...binary, "db.columns": undefined, "db.json.parse": undefined };
  const named = { workload: FLAT, messages };
  const withPaths = penstock("Penstock, binary, flat, paths", named, binary);
  const withNames = penstock("Penstock, binary, flat, by name", named, byName);
  const manyTables = penstock("Penstock, binary, flat, 100 tables", { ...named, tables: 100 }, byName);
  const events = Math.ceil(messages / 10);
  const changes = { workload: changeEvents(events), messages: events };
  const replica = penstock("Penstock, change events", changes, { ...byName, "db.envelope": "debezium" });
  const tenfold = penstock("Penstock, 10 times the messages", { ...small, messages: messages * 10 });
  const upsert = { ...binary, "db.write.mode": "upsert" };
  const newKeys = { workload: DISTINCT, messages: Math.ceil(messages / 2) };
  const storedKeys = { workload: DISTINCT, messages: Math.ceil(messages / 4), stored: true as const };
  const fallingBack = { workload: FALLING_BACK, messages: Math.ceil(messages / 2) };
  const nothing = { workload: SMALL, messages: 1 };
  const released = { checkout: release };
  const withRelease: Ratio[] = [
    { of: withPaths, to: penstock("The release, binary, flat, paths", named, binary, released), least: 1 },
    { of: nestedText, to: penstock("The release, 2 kB", nested, {}, released), least: 1.5 },
    {
      of: penstock("Penstock, nothing to load", nothing, {}, { caughtUp: true }),
      to: penstock("The release, nothing to load", nothing, {}, { ...released, caughtUp: true }),
      measure: "time",
      most: 0.5,
    },
  ];
  const withGo: Ratio[] = [
    { of: inBinary, to: goConsumer("Go consumer", small), measure: "wholeRate", least: 1.5 },
  ];
  return {
    core: [
      { of: text, to: limit, least: 0.75 },
      { of: inBinary, to: binaryLimit, least: 0.9 },
      { of: inBinary, to: binaryLimit, measure: "wholeRate", least: 0.75 },
    ],
    plain: [{ of: text, to: plainConsumer("kafkajs, JSON.parse, COPY", small), least: 6 }],
    tasks: [
      { of: twoTasks, to: limit },
      { of: twoTasks, to: copyFromFile("Text COPY from 2 files at once", small, "text", 2) },
    ],
    released: release ? withRelease : [],
    avro: [
      {
        of: penstock("Penstock, binary, flat, Avro", { ...named, workload: FLAT_AVRO }, byName),
        to: withNames,
        least: 0.9,
      },
    ],
    fallback: [
      {
        of: penstock("Penstock, binary, falling back", fallingBack, binary),
        to: penstock("Penstock, text, the same messages", fallingBack),
        least: 1,
      },
    ],
    tables: [
      { of: withNames, to: withPaths, least: 0.9 },
      { of: manyTables, to: withNames, least: 0.5 },
    ],
    refused: [{ of: refusing, to: text, least: 0.1 }],
    modes: [
      { of: text, to: penstock("Penstock, guaranteed", small, { "db.delivery": "guaranteed" }), least: 0.95 },
    ],
    nested: [
      { of: nestedText, to: plainConsumer("kafkajs, JSON.parse, COPY, 2 kB", nested), least: 5 },
      {
        of: nestedText,
        to: penstock(
          "Penstock, 2 kB, portable scanner",
          nested,
          {},
          { env: { PENSTOCK_SCANNER: "portable" } },
        ),
        least: 2,
      },
    ],
    codecs: ["lz4", "zstd"].map((compression) => ({
      of: penstock(`Penstock, ${compression}`, { ...small, compression }),
      to: text,
      least: 0.8,
    })),
    shapes: [
      { of: penstock("Penstock, 64 partitions", { ...small, partitions: 64 }), to: text },
      {
        of: penstock("Penstock, batches of one record", {
          ...small,
          messages: Math.ceil(messages / 10),
          batchBytes: 1,
        }),
        to: text,
      },
    ],
    scale: [
      { of: tenfold, to: text, least: 0.85, most: 1.15 },
      { of: tenfold, to: text, measure: "memory", least: 0.8, most: 1.2 },
    ],
    go: hasGo() ? withGo : [],
    jdbc: jdbcSinks.flatMap((to): Ratio[] => [
      { of: asJdbcSink, to, least: 5 },
      { of: asJdbcSink, to, measure: "memory", most: 0.33 },
    ]),
    changes: [
      jdbcReplica("Debezium's JDBC sink, multi-row", changes, { unnest: false }),
      jdbcReplica("Debezium's JDBC sink, UNNEST", changes, { unnest: true }),
    ].map((to) => ({ of: replica, to, least: 5 })),
    upserts: [
      {
        of: penstock("Penstock, upserts of new keys", newKeys, upsert),
        to: copyFromFile("Binary COPY from a file, with a key", newKeys, "binary"),
        least: 0.7,
      },
      {
        of: penstock("Penstock, upserts of stored keys", storedKeys, upsert),
        to: mergeFromFile("Staging table and ON CONFLICT, from a file", storedKeys),
        least: 0.9,
      },
      {
        of: penstock("Penstock, upserts of repeating keys", keyed, { "db.write.mode": "upsert" }),
        to: plainConsumer("kafkajs, INSERT … ON CONFLICT", keyed),
        least: 2,
      },
    ],
  };
}

/** The cases that are no race. */
export const MEASUREMENTS = { latency: measureLatency, idle: measureIdle, node: measureIdleNode };

export const DEFAULT_CASES = ["core", "refused"];
