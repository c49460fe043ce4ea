/** Offsets outlive their table, so one that was dropped and recreated would otherwise stay empty in silence. */
import { eventSettingsOf } from "../../config/mapping.js";
import type { SinkConfig } from "../../config/sink.js";
import { Failure } from "../../core/failure.js";
import type { Cluster } from "../../kafka/cluster.js";
import { sampleRecords } from "../../kafka/consumer/sample.js";
import type { Table } from "../../postgres/catalog.js";
import type { Connection } from "../../postgres/connection.js";
import { isUnwritten } from "../../postgres/table-checks.js";
import { displayName } from "../../postgres/table-name.js";
import { recordLoaderFor } from "./sink-table.js";
import type { StoredPosition } from "./start-position.js";

/** How far back from each stored offset a row is looked for. */
const LAST_MESSAGES = 100;

interface Sources {
  config: SinkConfig;
  cluster: Cluster;
  db: Connection;
}

export async function remarkOnEmptyTable(
  sources: Sources,
  table: Table,
  logs: StoredPosition[],
): Promise<string | undefined> {
  const resumed = logs.filter(
    ({ stored, earliest }) => stored && typeof earliest === "number" && stored.offset > earliest,
  );
  if (resumed.length === 0 || (table.exists && !(await isUnwritten(sources.db, table)))) return undefined;
  const { mapping, merge } = sources.config;
  if (eventSettingsOf(mapping) || merge?.deletes) {
    const expectsRows = await leaveRows(sources, table, resumed).catch((error: unknown) => {
      if (error instanceof Failure) return true;
      throw error;
    });
    if (!expectsRows) return undefined;
  }
  return (
    `${displayName(table)} is ${table.exists ? "empty" : "missing"}, but the connector has stored offsets, and does not read the messages before them. ` +
    'To load those, stop it and run "penstock offsets reset --to earliest" on its files.'
  );
}

/** Whether the last messages that were read leave a row. Heartbeats have none, and deletes and truncates remove theirs. */
async function leaveRows(
  { config, cluster, db }: Sources,
  table: Table,
  logs: StoredPosition[],
): Promise<boolean> {
  const loader = recordLoaderFor(db, config, config.table, table, () => undefined);
  for (const log of logs) {
    const end = log.stored!.offset;
    const start = Math.max(Number(log.earliest), end - LAST_MESSAGES);
    const records = await sampleRecords(cluster, log, start, end - start);
    const deleted = new Set<string>();
    for (const record of records.filter(({ offset }) => offset < end).reverse()) {
      const kind = await loader.foresee(record);
      const key = Buffer.from(record.key ?? []).toString("latin1");
      if (kind === "truncate") break;
      if (kind === "delete") deleted.add(key);
      if (["row", "move", "unmatched"].includes(kind) && !deleted.has(key)) return true;
    }
  }
  return false;
}
