/** Which tables a sink's topics go to. Each is known by its name as if typed into `db.table`. */
import { eventSettingsOf } from "../../config/mapping.js";
import type { SinkConfig } from "../../config/sink.js";
import { isTemplate } from "../../config/table-template.js";
import { groupBy } from "../../core/group-by.js";
import type { Cluster } from "../../kafka/cluster.js";
import { tableNameFor } from "../../mapping/names.js";
import { describeTable, type Table } from "../../postgres/catalog.js";
import type { Connection } from "../../postgres/connection.js";
import { findTable, missingTable, nameOfMissing, type TableName } from "../../postgres/table-name.js";
import { type Notice, notices } from "../../rows/notices.js";

/** Sorts things by the table of their topic. */
export function byTable<T extends { topic: string }>(config: SinkConfig, items: T[]): Map<string, T[]> {
  if (!isTemplate(config.table)) return new Map([[config.table, items]]);
  return groupBy(items, ({ topic }) => tableNameFor(config, topic));
}

/** For one table's partitions. Topics may be meant to share it, but hardly source tables, or names spelt nearly alike. */
export function remarkOnSharing(
  config: SinkConfig,
  table: TableName,
  partitions: { topic: string }[],
): Notice | undefined {
  const topics = [...new Set(partitions.map(({ topic }) => topic))].sort();
  if (!isTemplate(config.table) || topics.length < 2) return undefined;
  const folded = new Set(topics.map((topic) => topic.toLowerCase().replace(/[^a-z0-9]/g, "_")));
  return eventSettingsOf(config.mapping) || folded.size < topics.length
    ? notices.sharedTable(table, topics)
    : undefined;
}

/** Whether reading may begin before the table exists. A pattern also takes in Debezium's topics that have no rows. */
export function mayBeMissing({ mapping, table }: SinkConfig): boolean {
  return mapping.autoCreate || (!!mapping.changeEvents && isTemplate(table));
}

/** For a table's offsets and dead letters, which may come before it. It asks nothing of the table itself. */
export async function locateTable(db: Connection, config: SinkConfig, typedName: string): Promise<TableName> {
  const found = await findTable(db, config.schema, typedName);
  if (!found && !config.mapping.autoCreate && !isTemplate(config.table))
    throw await missingTable(db, config.schema, typedName);
  return found ?? (await nameOfMissing(db, config.schema, typedName));
}

/** The names of a sink's tables, or of one topic's. Only a pattern takes Kafka to tell. */
export async function listTables(config: SinkConfig, cluster: Cluster, topic?: string): Promise<string[]> {
  const { subscription, table } = config;
  if (!isTemplate(table)) return [table];
  const named = topic === undefined ? "topics" in subscription && subscription.topics : [topic];
  return [
    ...byTable(config, named ? named.map((topic) => ({ topic })) : await cluster.routes(subscription)).keys(),
  ].sort();
}

export async function requireTable(db: Connection, config: SinkConfig, typedName: string): Promise<Table> {
  const table = await describeTable(db, config, typedName);
  if (!table.exists && !mayBeMissing(config)) throw await missingTable(db, config.schema, typedName);
  return table;
}
