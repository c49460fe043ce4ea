/** Shows what a sink's next messages would become, by loading them into a stand-in for its table. */
import { type Fate, RecordLoader } from "../actors/sink/record-loader.js";
import type { SinkConfig } from "../config/sink.js";
import { Failure } from "../core/failure.js";
import { nameOf } from "../core/partitions.js";
import type { KafkaRecord } from "../kafka/consumer/record-page.js";
import type { Table } from "../postgres/catalog.js";
import type { Connection } from "../postgres/connection.js";
import { hasSqlState, SqlState } from "../postgres/errors.js";
import { changeStatement } from "../postgres/evolve.js";
import { TableLoader } from "../postgres/table-loader.js";
import { missingTable } from "../postgres/table-name.js";
import { TrialTable } from "../postgres/trial-table.js";
import { fieldsWithoutColumn } from "./check-fields.js";
import type { Checklist } from "./checklist.js";
import { layOutRows, type PreviewedRow } from "./row-layout.js";
import { counted } from "./text.js";

const NO_ROW: Partial<Record<Fate["kind"], string>> = {
  tombstone: "is a tombstone, and is skipped",
  delete: "deletes its key's row",
  skipped: "is an event that changes no row, and is skipped",
  truncate: "empties the table",
};

export async function previewRows(
  config: SinkConfig,
  list: Checklist,
  db: Connection,
  table: Table,
  records: KafkaRecord[],
): Promise<void> {
  if (records.length === 0) return list.note("There is no message to preview.");
  await db.begin();
  try {
    await preview(config, list, db, table, records);
  } catch (error) {
    if (!hasSqlState(error, SqlState.InsufficientPrivilege)) throw error;
    list.note("No preview: it needs a temporary table, which this role may not create.");
  } finally {
    if (!db.lost.aborted) await db.query("ROLLBACK");
  }
}

async function preview(
  config: SinkConfig,
  list: Checklist,
  db: Connection,
  table: Table,
  records: KafkaRecord[],
): Promise<void> {
  const { merge, mapping } = config;
  const trial = await TrialTable.create(db, table, !mapping.paths);
  const options = { merge, standIn: trial.name };
  let statements: string[] = [];
  const loader = new RecordLoader(db, config, new TableLoader(db, table, options), async (before, change) => {
    if (!before.table.exists && !mapping.autoCreate) throw await missingTable(db, table.schema, table.name);
    statements.push(changeStatement(before.table, change));
    return new TableLoader(db, await trial.change(before.table, change), options);
  });
  const rows: PreviewedRow[] = [];
  const fates: Fate[] = [];
  for (const record of records) {
    statements = [];
    const [fate] = await loader.load([record]);
    fates.push(fate!);
    if (fate!.kind !== "bad")
      for (const statement of statements) list.note(`The sink will run: ${statement}`);
    for (const cells of await trial.takeRows(loader.loader.table))
      rows.push({ place: `${nameOf(record)}@${record.offset}`, cells });
  }
  judge(config, list, records, fates);
  for (const { level, text } of loader.notices.values()) if (level === "warn") list.note(text);
  const names = loader.loader.table.columns.map(({ name }) => name);
  const unheld = await fieldsWithoutColumn(config, records);
  if (unheld.length > 0)
    list.note(
      `No column holds ${counted(unheld.length, "field")}: ${unheld.join(", ")}. To store one, add it to db.columns and db.json.parse.`,
    );
  if (rows.length > 0) console.log(`\n${layOutRows(names, rows)}\n`);
}

function judge(config: SinkConfig, list: Checklist, records: KafkaRecord[], fates: Fate[]): void {
  const messages = fates.filter(({ kind }) => !(kind in NO_ROW));
  list.previewed.count += messages.length;
  list.previewed.bad += messages.filter(({ kind }) => kind === "bad").length;
  // Tolerance is for the odd bad message. When all are bad, the settings are.
  const tolerable = config.tolerance === "all" && messages.some(({ kind }) => kind !== "bad");
  fates.forEach((fate, i) => {
    const where = `${nameOf(records[i]!)} at offset ${records[i]!.offset}`;
    if (fate.kind in NO_ROW) list.note(`${where} ${NO_ROW[fate.kind]}.`);
    if (fate.kind !== "bad") return;
    // That row is the stand-in's, with columns that the table does not have.
    const cause = fate.cause.replace(/ Failing row contains \(.*/s, "");
    if (tolerable && !fate.needsKey) list.note(`${where} would be a dead letter: ${cause}`);
    else list.fail(new Failure("fatal", `${where}: ${cause}`));
  });
  if (messages.length > 0 && messages.every(({ kind }) => kind === "unmatched")) {
    const remedy = config.mapping.paths ? "Check db.json.parse." : "No field has the name of a column.";
    list.fail(new Failure("mistake", `No path matches in any of these messages. ${remedy}`));
  }
}
