/** The checks of a sink's servers, table and offsets. */
import { describeGap } from "../actors/sink/offset-gap.js";
import {
  missingTopics,
  readPartitionStatuses,
  requireTopics,
  type PartitionStatus,
} from "../actors/sink/partition-status.js";
import { remarkOnEmptyTable } from "../actors/sink/empty-table.js";
import { checkOwners } from "../actors/sink/state-owner.js";
import { byTable, remarkOnSharing, requireTable } from "../actors/sink/tables.js";
import type { RegistrySettings } from "../config/registry.js";
import { registriesOf, type SinkConfig } from "../config/sink.js";
import { Failure } from "../core/failure.js";
import { nameOf } from "../core/partitions.js";
import { Cluster } from "../kafka/cluster.js";
import type { KafkaRecord } from "../kafka/consumer/record-page.js";
import { sampleRecords } from "../kafka/consumer/sample.js";
import type { Route } from "../kafka/protocol/requests.js";
import type { Table } from "../postgres/catalog.js";
import { describeServer } from "../postgres/connect.js";
import { Connection } from "../postgres/connection.js";
import { DeadLetterTable } from "../postgres/dead-letters.js";
import { remarkOnDurability } from "../postgres/durability.js";
import { requireRightToChange } from "../postgres/evolve.js";
import { remarkOnForeignKeys } from "../postgres/foreign-keys.js";
import { planMerge } from "../postgres/merge/plan.js";
import { needsAdministrator, packageStatus } from "../postgres/package.js";
import { readSnapshot, type StateSnapshot } from "../postgres/state-snapshot.js";
import { StateTable } from "../postgres/state.js";
import { displayName } from "../postgres/table-name.js";
import { reachSchemaSource } from "../schemas/catalog.js";
import { requireSinkAcls } from "./check-acls.js";
import { previewRows } from "./check-rows.js";
import type { Checklist } from "./checklist.js";
import { counted } from "./text.js";

interface Options {
  /** How many to preview. */
  messages: number;
  /** Whether a source that is checked along with the sink will make this topic. */
  isComing: (topic: string) => boolean;
}

export async function checkSink(config: SinkConfig, list: Checklist, options: Options): Promise<void> {
  const closing = new AbortController();
  const cluster = new Cluster(config.kafka);
  try {
    const db = await list.attempt(() => connectWritable(config, list, closing.signal));
    if (db && config.database.replicationRole) await list.attempt(() => checkReplicationRole(config, list));
    if (db) await list.attempt(() => checkPackage(config, list, db));
    for (const registry of registriesOf(config)) await list.attempt(() => checkRegistry(registry, list));
    const routes = await list.attempt(async () => {
      await requireSinkAcls(cluster, config);
      return await cluster.routes(config.subscription);
    });
    for (const [name, own] of byTable(config, routes ?? [])) {
      const table = db && (await list.attempt(() => checkTable(config, list, db, name)));
      const sharing = table && remarkOnSharing(config, table, own);
      if (sharing) list.note(sharing.text);
      const snapshot = table && (await list.attempt(() => readState(config, db, table)));
      const statuses =
        routes && (await list.attempt(() => checkOffsets(config, list, cluster, own, snapshot)));
      const records = statuses && (await list.attempt(() => sample(cluster, statuses, options.messages)));
      if (!records) continue;
      const topics = new Set(statuses.map(({ topic }) => topic)).size;
      const lag = statuses.reduce((sum, status) => sum + status.lag, 0);
      // Without the table's offsets, those of the group may be far behind.
      const backlog = snapshot ? `, with ${counted(lag, "offset")} to load` : "";
      if (topics > 0)
        list.pass(
          `Kafka serves ${counted(topics, "topic")}, ${counted(statuses.length, "partition")}${backlog}.`,
        );
      if (!table) continue;
      const remark = await list.attempt(() => remarkOnEmptyTable({ config, cluster, db }, table, statuses));
      if (remark !== undefined) list.note(remark);
      if (lag === 0 && records.length > 0)
        list.note("Nothing is left to load, so these are the latest messages.");
      await list.attempt(() => previewRows(config, list, db, table, records));
    }
    if (routes) await checkTopics(config, list, routes, options);
    const { deadLetterTopic } = config;
    if (deadLetterTopic) {
      const { checkDeadLetterTopic } = await import("./check-dead-letter-topic.js");
      await list.attempt(() => checkDeadLetterTopic(deadLetterTopic, list, closing.signal));
    }
  } finally {
    closing.abort();
    cluster.close();
  }
}

async function connectWritable(
  { database }: SinkConfig,
  list: Checklist,
  signal: AbortSignal,
): Promise<Connection> {
  // The other checks write to no real table, and go on without the right to act as a replica.
  const db = await Connection.open({ ...database, replicationRole: undefined }, signal);
  const [server] = await db.query<{ version: string; readOnly: boolean }>(
    `SELECT current_setting('server_version') AS version, current_setting('transaction_read_only')::boolean AS "readOnly"`,
  );
  if (server!.readOnly)
    throw new Failure("outage", `${describeServer(db.settings)} is read-only. Name the primary.`);
  list.pass(
    `${describeServer(db.settings)}, version ${server!.version}, database ${database.database}, role ${database.user}.`,
  );
  return db;
}

async function checkReplicationRole({ database }: SinkConfig, list: Checklist): Promise<void> {
  await Connection.using(database, async (db) => {
    await db.begin();
    await db.commit();
  });
  list.pass(
    "This role may act as a replica, so foreign keys will not be checked, and ordinary triggers will not fire.",
  );
}

async function checkRegistry(registry: RegistrySettings, list: Checklist): Promise<void> {
  await reachSchemaSource({ kind: "registry", registry });
  list.pass("The Schema Registry answers.");
}

async function checkTable(config: SinkConfig, list: Checklist, db: Connection, name: string): Promise<Table> {
  const table = await requireTable(db, config, name);
  if (table.exists)
    list.pass(`The table ${displayName(table)} takes ${counted(table.columns.length, "column")}.`);
  else
    list.note(
      `The table ${displayName(table)} does not exist${config.mapping.autoCreate ? ". The sink will create it" : ""}.`,
    );
  await list.attempt(() => requireRightToChange(db, table, config.mapping));
  if (table.exists && config.delivery === "synchronized")
    for (const warning of await remarkOnDurability(db, table)) list.note(warning);
  const onForeignKeys = await remarkOnForeignKeys(db, table, config);
  if (onForeignKeys !== undefined) list.note(onForeignKeys);
  const merge = await list.attempt(() => planMerge(db, table, config));
  if (merge) list.pass(`Rows are matched by ${merge.keys.join(", ")}, which has a unique index.`);
  if (config.tolerance === "all") {
    await list.attempt(async () => {
      const letters = await DeadLetterTable.locate(db, table, config);
      await letters.checkUsable();
      list.pass(`Bad messages can go to ${displayName(letters.name)}.`);
    });
  }
  return table;
}

async function checkPackage(config: SinkConfig, list: Checklist, db: Connection): Promise<void> {
  if (config.delivery === "synchronized") {
    const status = await packageStatus(db);
    if (status.state === "ready") list.pass("The SQL package is installed.");
    else if (status.state === "outdated" && !status.mayInstall)
      list.note(
        `The SQL package is ${status.version ? `of version ${status.version}` : "the JustOne connector's"}. ` +
          "This role may not upgrade it, and can do without.",
      );
    else if (status.state === "forbidden" || !status.mayInstall) throw needsAdministrator(status);
    else
      list.pass(
        `The SQL package will be ${status.state === "absent" ? "installed" : "upgraded"} at the start.`,
      );
  }
}

async function readState({ stateName }: SinkConfig, db: Connection, table: Table): Promise<StateSnapshot> {
  return readSnapshot(db, table, stateName, await StateTable.find(db, table, stateName));
}

async function checkTopics(
  config: SinkConfig,
  list: Checklist,
  routes: Route[],
  { isComing }: Options,
): Promise<void> {
  const coming = missingTopics(config, routes).filter(isComing);
  for (const topic of coming) list.note(`The topic ${topic} does not exist yet. The source will create it.`);
  await list.attempt(() => requireTopics(config, [...routes, ...coming.map((topic) => ({ topic }))]));
  if (routes.length === 0 && "regex" in config.subscription) list.note("No topic matches topics.regex yet.");
}

async function checkOffsets(
  config: SinkConfig,
  list: Checklist,
  cluster: Cluster,
  routes: Route[],
  snapshot: StateSnapshot | undefined,
): Promise<PartitionStatus[]> {
  const statuses = await readPartitionStatuses(config, cluster, routes, snapshot);
  const takeovers = snapshot && (await list.attempt(() => checkOwners(config, cluster, snapshot, statuses)));
  for (const warning of takeovers ?? []) list.note(warning);
  for (const status of statuses) checkPosition(config, list, status);
  return statuses;
}

/** The next messages to be loaded, or the last if there are none. Every topic is fetched from, to try its grant. */
async function sample(
  cluster: Cluster,
  statuses: PartitionStatus[],
  messages: number,
): Promise<KafkaRecord[]> {
  const isBehind = statuses.some(({ lag }) => lag > 0);
  const records: KafkaRecord[] = [];
  const triedTopics = new Set<string>();
  for (const status of statuses) {
    if (records.length === messages && triedTopics.has(status.topic)) continue;
    triedTopics.add(status.topic);
    const from = isBehind ? status.next : Math.max(status.earliest, status.end - messages);
    records.push(...(await sampleRecords(cluster, status, from, messages - records.length)));
  }
  return records;
}

function checkPosition(config: SinkConfig, list: Checklist, status: PartitionStatus): void {
  const name = nameOf(status);
  const { gap } = status;
  if (gap && config.offsetGap === "continue") list.note(describeGap(status, gap));
  else if (gap) list.fail(new Failure("fatal", `${describeGap(status, gap)} ${gap.remedy}`));
  if (!status.stored && config.consumer.startFrom === "none") {
    list.fail(new Failure("fatal", `${name} has no stored offset, and auto.offset.reset is none.`));
  }
}
