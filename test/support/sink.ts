// A topic, a table and a connector between them. By default messages are {"id":N}, and the table is events (id).
import type { TestContext } from "node:test";
import { uniqueName } from "./fixtures.js";
import { createTopic, groupMembers, kafkaBrokers, type Message, produce } from "./kafka.js";
import { commandsFor, type Settings, writeSettings } from "./penstock.js";
import { createDatabase } from "./postgres.js";
import { until } from "./wait.js";

export const PACKAGE = '"$justone$kafka$connect$sink"';
export const MODES = ["synchronized", "guaranteed", "fastest"] as const;

export interface SinkOptions {
  /** The statements that make the table. */
  sql?: string;
  /** Each column's path. */
  columns?: Record<string, string>;
  settings?: Settings;
  partitions?: number;
  topicConfig?: Record<string, string | number | boolean>;
  brokers?: string;
  serverUrl?: string;
}

export type Sink = Awaited<ReturnType<typeof createSink>>;

export async function createSink(t: TestContext, options: SinkOptions = {}) {
  const { brokers = kafkaBrokers(), serverUrl, partitions, columns = { id: "/@id" } } = options;
  const [db, topic] = await Promise.all([
    createDatabase(t, { serverUrl }),
    createTopic(t, { partitions, brokers, config: options.topicConfig }),
  ]);
  await db.query(options.sql ?? "CREATE TABLE events (id bigint)");
  const name = uniqueName("sink");
  const group = `connect-${name}`;
  /** What the connector needs, other than its name. */
  const keys = {
    "connector.class": "PostgresSink",
    topics: topic,
    "db.url": db.url,
    "db.table": "events",
    "db.columns": Object.keys(columns).join(","),
    "db.json.parse": Object.values(columns).join(","),
  };

  /** The worker's file and the connector's. */
  function files(changes: Settings = {}): string[] {
    return writeSettings(t, {
      "bootstrap.servers": brokers,
      // So that a killed process is missed soon, and a new partition seen soon.
      "consumer.session.timeout.ms": 3000,
      "consumer.heartbeat.interval.ms": 200,
      "consumer.metadata.max.age.ms": 300,
      name,
      ...keys,
      ...options.settings,
      ...changes,
    });
  }

  const count = () => db.value<number>("SELECT count(*)::int FROM events");

  return {
    db,
    topic,
    name,
    group,
    keys,
    ...commandsFor(t, files),
    produce: (messages: Iterable<Message>) => produce(topic, messages, { brokers }),
    count,
    ids: () => db.value<number[]>("SELECT coalesce(array_agg(id::int ORDER BY id), '{}') FROM events"),
    untilRows: (least: number) => until(async () => (await count()) >= least, `${least} rows`),
    /** Waits until the group has this many members, each with a partition. */
    untilSharedBy: (members: number) =>
      until(async () => {
        const all = await groupMembers(group, { brokers });
        return all.length === members && all.every(({ assignment }) => Object.keys(assignment).length > 0);
      }, `${members} members with partitions`),
    /** Makes every insert fail as on a full disk. Returns the cure. */
    async fillDisk() {
      await db.query(`
        CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
        CREATE TRIGGER fill BEFORE INSERT ON events FOR EACH ROW EXECUTE PROCEDURE fill()`);
      return () => db.query("DROP TRIGGER fill ON events");
    },
    /** The state table's offsets in this topic, by partition. */
    async storedOffsets(): Promise<Record<number, number>> {
      const rows = await db.query(
        `SELECT * FROM ${PACKAGE}.state('public', 'events') WHERE kafkaTopic = $1`,
        [topic],
      );
      return Object.fromEntries(rows.map((row) => [row.kafkapartition, Number(row.kafkaoffset)]));
    },
  };
}
