/** What becomes of a record's fields that no column takes: new columns, a warning, or a bad message. */
import { type MappingSettings, ownEpochUnitOf } from "../config/mapping.js";
import { Kind } from "../json/findings.js";
import { defineColumn } from "../mapping/column-conventions.js";
import { inferredColumnType, RECORD_FIELD_TYPES } from "../mapping/column-types.js";
import type { NewColumn, TableChange } from "../postgres/evolve.js";
import { displayName } from "../postgres/table-name.js";
import { BadMessage } from "./bad-message.js";
import { type Notice, notices, quoteField } from "./notices.js";
import type { RowPlan, Unplaced } from "./plan.js";
import type { RecordView } from "./record-view.js";
import type { RowBatch } from "./row-batch.js";

/** A table that follows its messages grows no wider, since keys that are data would take it to PostgreSQL's limit. */
export const MOST_COLUMNS = 500;

export class UnplacedFields {
  private readonly warnings = new WeakMap<Unplaced, Notice>();

  constructor(
    private readonly settings: MappingSettings,
    private readonly view: RecordView,
  ) {}

  /** The table that this record asks for. */
  creation(plan: RowPlan): TableChange {
    const columns = this.newColumns(plan);
    const lacking = plan.keys.find((key) => !columns.some(({ name }) => name === key));
    if (lacking !== undefined && this.settings.autoCreate)
      throw new BadMessage(lacking, `the record has no value for the key column ${quoteField(lacking)}.`);
    return { columns, primaryKey: plan.keys };
  }

  /** The columns that this record asks for, if any. */
  widening(plan: RowPlan): TableChange | undefined {
    if (!this.mayWiden(plan)) return undefined;
    for (const field of plan.unplaced)
      if (this.asksForColumn(field)) return { columns: this.newColumns(plan), primaryKey: [] };
    return undefined;
  }

  /** Whether the record has a field that will get a column once it is something other than null. */
  hasWaitingField(plan: RowPlan): boolean {
    return (
      this.mayWiden(plan) &&
      plan.unplaced.some((field) => field.columnName !== undefined && this.isLeftOver(field))
    );
  }

  /** Counts the values that are lost, or throws BadMessage. */
  account(plan: RowPlan, batch: RowBatch): void {
    const policy = this.settings.unknownFields;
    if (policy === "ignore") return;
    const mayWiden = this.mayWiden(plan);
    for (const field of plan.unplaced) {
      if (!this.isLeftOver(field) || (mayWiden && field.columnName !== undefined)) continue;
      const { name } = field.field;
      if (policy === "reject") {
        const problem = `${displayName(plan.table)} has no column for the field ${quoteField(name)}.`;
        throw new BadMessage(null, `${problem} ${this.remedy(field)}`);
      }
      batch.rows.counters.unknownFields++;
      if (!this.warnings.has(field))
        this.warnings.set(field, notices.unknownField(plan.table, name, this.remedy(field)));
      batch.notice(this.warnings.get(field)!);
    }
  }

  private remedy({ columnName, field, rivals }: Unplaced): string {
    const otherwise = "set db.unknown.fields=ignore.";
    if (rivals.some((rival) => rival.field.name === field.name))
      return `The transforms give two fields that name. Drop or rename one, or ${otherwise}`;
    if (this.settings.columnNames) return `Add it to db.columns, or ${otherwise}`;
    if (columnName === undefined)
      return `The column of that name is generated. To drop the field, ${otherwise}`;
    if (this.settings.autoEvolve)
      return `db.auto.evolve stops at ${MOST_COLUMNS} columns. Add the column, or ${otherwise}`;
    return `Add the column, set db.auto.evolve=true, or ${otherwise}`;
  }

  private mayWiden({ table }: RowPlan): boolean {
    return this.settings.autoEvolve && table.columns.length + table.unlisted.length < MOST_COLUMNS;
  }

  private isLeftOver(field: Unplaced): boolean {
    const { view } = this;
    return (
      view.kindAt(field) !== Kind.Missing && (field.rivals.length === 0 || !!view.firstPresent(field.rivals))
    );
  }

  private asksForColumn(field: Unplaced): boolean {
    if (field.columnName === undefined) return false;
    if (field.field.declared) return field.rivals.length === 0 || this.isLeftOver(field);
    return this.view.kindAt(field) > Kind.Null && this.isLeftOver(field);
  }

  /** In the schema's order, then in the message's, so that the result does not depend on which keys came before. */
  private newColumns({ table, unplaced, keys, operationFinding }: RowPlan): NewColumn[] {
    const { view, settings } = this;
    const rank = ({ field }: Unplaced, start: number): number =>
      field.path.source === "key" && !settings.paths && !settings.key
        ? Infinity
        : field.declared || settings.paths
          ? 0
          : start;
    const asking = unplaced
      .filter((field) => this.asksForColumn(field))
      .sort((a, b) => rank(a, view.startOf(a)) - rank(b, view.startOf(b)) || 0);
    const columns = new Map<string, NewColumn>();
    for (const place of asking) {
      const { declared, path } = place.field;
      const name = place.columnName!;
      const occasion = { isNewTable: !table.exists, hasEpochUnit: !!ownEpochUnitOf(settings, name) };
      const definition = declared
        ? defineColumn(settings.conventions.columnTypes, declared, occasion)
        : {
            type:
              RECORD_FIELD_TYPES[path.source] ??
              inferredColumnType(
                view.kindAt(place),
                () => view.jsonAt(place),
                ownEpochUnitOf(settings, name),
              ),
          };
      if (!columns.has(name))
        columns.set(name, { name, ...definition, isGuess: !declared && operationFinding !== undefined });
    }
    let room = MOST_COLUMNS - table.columns.length - table.unlisted.length - (table.exists ? 0 : keys.length);
    return [...columns.values()].filter(({ name }) => (!table.exists && keys.includes(name)) || room-- > 0);
  }
}
