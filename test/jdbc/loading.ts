// Loads messages through a JDBC sink's config, which is Confluent's unless a test says otherwise.
import type { TestContext } from "node:test";
import { recordLoaderFor } from "../../src/actors/sink/sink-table.js";
import { requireTable } from "../../src/actors/sink/tables.js";
import { loadConfiguration } from "../../src/config/load.js";
import { tableNameFor } from "../../src/mapping/names.js";
import { Connection } from "../../src/postgres/connection.js";
import { planMerge } from "../../src/postgres/merge/plan.js";
import { properties, save, type Settings, sinkOf } from "../support/config.js";
import { cleanUp } from "../support/fixtures.js";
import type { Database } from "../support/postgres.js";
import { type Sent, toRecord } from "../support/record-loader.js";
import { CONFLUENT, jdbcUrl } from "./messages.js";

export const configOf = (db: Database, keys: Settings) => ({
  name: "orders",
  "connector.class": CONFLUENT,
  topics: "orders",
  "connection.url": jdbcUrl(db),
  ...keys,
});

/** Loads in this process, and returns why any messages were bad. */
export async function load(t: TestContext, database: Database, keys: Settings, messages: Sent[]) {
  const config = sinkOf(loadConfiguration([save(properties(configOf(database, keys)))], {}));
  const closing = new AbortController();
  cleanUp(t, () => closing.abort());
  const db = await Connection.open(config.database, closing.signal);
  const topic = keys.topics ?? "orders";
  const name = tableNameFor(config, topic);
  const table = await requireTable(db, config, name);
  await planMerge(db, table, config);
  const records = recordLoaderFor(db, config, name, table, () => undefined);
  await db.begin();
  await records.loader.begin();
  const fates = await records.load(messages.map((sent, offset) => ({ ...toRecord(sent, offset), topic })));
  await db.commit();
  return fates.flatMap((fate) => (fate.kind === "bad" ? fate.cause : []));
}

export const MAKES_TABLES = { "auto.create": "true", "auto.evolve": "true" };
export const UPSERTS = { "insert.mode": "upsert", "pk.mode": "record_key", "delete.enabled": "true" };
