/** The checks of a sink, and the preview of its next messages as rows. */
import { type Fate, RecordLoader } from "../actors/sink/preview.js";
import { readStandings, requireTopics, type Standing } from "../actors/sink/standing.js";
import type { RegistrySettings } from "../config/registry.js";
import { registriesOf, type SinkConfig } from "../config/sink.js";
import { Failure } from "../core/failure.js";
import { nameOf, type Position } from "../core/partitions.js";
import { Cluster } from "../kafka/cluster.js";
import type { KafkaRecord } from "../kafka/record-page.js";
import { sampleRecords } from "../kafka/sample.js";
import { describeTable, type Table } from "../postgres/catalog.js";
import { describeServer } from "../postgres/connect.js";
import { Connection } from "../postgres/connection.js";
import { DeadLetterTable } from "../postgres/dead-letters.js";
import { hasSqlState, SqlState } from "../postgres/errors.js";
import { Loader } from "../postgres/loader.js";
import { planMerge } from "../postgres/merge/plan.js";
import { needsAdministrator, packageStatus } from "../postgres/package.js";
import { planRows } from "../postgres/rows/plan.js";
import { StateTable } from "../postgres/state.js";
import { displayName } from "../postgres/table-name.js";
import { createTrialTable, takeTrialRows } from "../postgres/trial-table.js";
import { verifySchemaSource } from "../schemas/catalog.js";
import type { Checklist } from "./checklist.js";
import { counted, formatTable, oneLine } from "./text.js";

const CELL_CHARACTERS = 40;

export async function checkSink(config: SinkConfig, list: Checklist, messages: number): Promise<void> {
  const closing = new AbortController();
  const cluster = new Cluster(config.kafka);
  try {
    const db = await list.attempt(() => connectWritable(config, list, closing.signal));
    const table = db && (await list.attempt(() => checkTable(config, list, db)));
    const stateRows = db && (await list.attempt(() => checkState(config, list, db, table)));
    for (const registry of registriesOf(config)) await list.attempt(() => checkRegistry(registry, list));
    const records = await list.attempt(() => checkKafka(config, list, cluster, stateRows ?? [], messages));
    if (db && table && records) await list.attempt(() => preview(config, list, db, table, records));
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
  const db = await Connection.open(database, signal);
  const [server] = await db.query<{ version: string; readOnly: boolean }>(
    `SELECT current_setting('server_version') AS version, current_setting('transaction_read_only')::boolean AS "readOnly"`,
  );
  if (server!.readOnly)
    throw new Failure("outage", `${describeServer(database)} is read-only. Name the primary.`);
  list.pass(
    `${describeServer(database)}, version ${server!.version}, database ${database.database}, role ${database.user}.`,
  );
  return db;
}

async function checkRegistry(registry: RegistrySettings, list: Checklist): Promise<void> {
  await verifySchemaSource({ kind: "registry", registry });
  list.pass("The Schema Registry answers.");
}

async function checkTable(config: SinkConfig, list: Checklist, db: Connection): Promise<Table> {
  const table = await describeTable(db, config);
  list.pass(`The table ${displayName(table)} takes ${counted(table.columns.length, "column")}.`);
  const merge = await list.attempt(() => planMerge(db, table, config));
  if (merge) list.pass(`Rows are matched by ${merge.keys.join(", ")}, which has a unique index.`);
  if (config.tolerance === "all") {
    await list.attempt(async () => {
      const letters = await DeadLetterTable.locate(db, table, config.deadLetterTable);
      await letters.checkUsable();
      list.pass(`Bad messages can go to ${displayName(letters.name)}.`);
    });
  }
  return table;
}

async function checkState(
  config: SinkConfig,
  list: Checklist,
  db: Connection,
  table: Table | undefined,
): Promise<Position[]> {
  if (config.delivery === "synchronized") {
    const status = await packageStatus(db);
    if (status.state === "ready") list.pass("The SQL package is installed.");
    else if (status.state === "outdated" && !status.mayInstall)
      list.note(
        "The SQL package is the JustOne connector's. This role may not upgrade it, and can do without.",
      );
    else if (status.state === "forbidden" || !status.mayInstall) throw needsAdministrator(status);
    else
      list.pass(
        `The SQL package will be ${status.state === "absent" ? "installed" : "upgraded"} at the start.`,
      );
  }
  return (await (table && (await StateTable.find(db, table)))?.read()) ?? [];
}

/** Returns the messages to preview: the next to be loaded, or the last if there are none. */
async function checkKafka(
  config: SinkConfig,
  list: Checklist,
  cluster: Cluster,
  stateRows: Position[],
  messages: number,
): Promise<KafkaRecord[]> {
  const standings = await readStandings(config, cluster, stateRows);
  await list.attempt(() => requireTopics(config, standings));
  if (standings.length === 0 && "regex" in config.subscription)
    list.note("No topic matches topics.regex yet.");
  for (const standing of standings) checkPosition(config, list, standing);

  const lag = standings.reduce((sum, { end, next }) => sum + Math.max(0, end - next), 0);
  const records: KafkaRecord[] = [];
  const triedTopics = new Set<string>();
  for (const standing of standings) {
    if (records.length === messages && triedTopics.has(standing.topic)) continue;
    triedTopics.add(standing.topic);
    const from = lag > 0 ? standing.next : Math.max(standing.earliest, standing.end - messages);
    records.push(...(await sampleRecords(cluster, standing, from, messages - records.length)));
  }
  const extent = `${counted(triedTopics.size, "topic")}, ${counted(standings.length, "partition")}`;
  if (standings.length > 0) list.pass(`Kafka serves ${extent}, with ${counted(lag, "offset")} to load.`);
  if (lag === 0 && records.length > 0)
    list.note("Nothing is left to load, so these are the latest messages.");
  return records;
}

function checkPosition(config: SinkConfig, list: Checklist, standing: Standing): void {
  const name = nameOf(standing);
  if (standing.gap && config.offsetGap === "continue") list.note(`Offset gap in ${name}: ${standing.gap}.`);
  else if (standing.gap)
    list.fail(new Failure("fatal", `Offset gap in ${name}: ${standing.gap}. See errors.offset.gap.`));
  if (!standing.stored && config.consumer.startFrom === "none") {
    list.fail(new Failure("fatal", `${name} has no stored offset, and auto.offset.reset is none.`));
  }
}

async function preview(
  config: SinkConfig,
  list: Checklist,
  db: Connection,
  table: Table,
  records: KafkaRecord[],
): Promise<void> {
  if (records.length === 0) return list.note("There is no message to preview.");
  await db.begin(); // Never committed.
  let trial: Table;
  try {
    trial = await createTrialTable(db, table);
  } catch (error) {
    if (!hasSqlState(error, SqlState.InsufficientPrivilege)) throw error;
    return list.note("No preview: it needs a temporary table, which this role may not make.");
  }
  const loader = new RecordLoader({ ...planRows(config, table), deletes: false }, new Loader(db, trial));
  const lines = [["MESSAGE", ...table.columns.map(({ name }) => oneLine(name))]];
  const fates: Fate[] = [];
  for (const record of records) {
    fates.push(...(await loader.load([record])));
    for (const row of await takeTrialRows(db, trial)) {
      lines.push([
        `${nameOf(record)}@${record.offset}`,
        ...row.map((cell) => oneLine(cell ?? "NULL", CELL_CHARACTERS)),
      ]);
    }
  }
  judge(config, list, records, fates);
  if (lines.length > 1) console.log(`\n${formatTable(lines, "  ")}`);
}

function judge(config: SinkConfig, list: Checklist, records: KafkaRecord[], fates: Fate[]): void {
  const messages = fates.filter(({ kind }) => kind !== "tombstone");
  // Tolerance is for the odd bad message. When all are bad, the settings are.
  const tolerable = config.tolerance === "all" && messages.some(({ kind }) => kind !== "bad");
  fates.forEach((fate, i) => {
    const where = `${nameOf(records[i]!)} at offset ${records[i]!.offset}`;
    if (fate.kind === "tombstone")
      list.note(
        `${where} is a tombstone, and ${config.merge?.deletes ? "deletes its key's row" : "is skipped"}.`,
      );
    if (fate.kind !== "bad") return;
    if (tolerable) list.note(`${where} would be a dead letter: ${fate.cause}`);
    else list.fail(new Failure("fatal", `${where}: ${fate.cause}`));
  });
  if (messages.length > 0 && messages.every(({ kind }) => kind === "unmatched")) {
    list.fail(new Failure("mistake", "No path matches in any of these messages. Check db.json.parse."));
  }
}
