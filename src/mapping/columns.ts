/** Matches a record's fields with a table's columns. */
import { groupBy } from "../core/group-by.js";
import type { Column, Table } from "../postgres/catalog.js";
import { matchColumn, spellings } from "../postgres/table-name.js";
import { type ChosenFields, isBoundBySchema } from "./field-choice.js";
import type { Field, RecordShape } from "./fields.js";
import { columnNameFor } from "./names.js";
import { asBefore, type MappingConfig, type RecordFields } from "./record-fields.js";

export interface ColumnMapping {
  column: Column;
  /** The first that a message has fills the column. */
  fields: Field[];
  /** For a key column: likewise, in a record that deletes. */
  deleteFields: Field[];
  /** With no field in the message, the column acts as unlisted. Otherwise it is NULL. */
  mayBeUnlisted: boolean;
}

/** A field that no column takes or, with `rivals`, none in a message that has one of those too. */
export interface UnplacedField {
  field: Field;
  rivals: Field[];
  /** The column that could be made for it. */
  columnName: string | undefined;
}

export interface Mapping {
  /** The columns that rows hold. */
  columns: ColumnMapping[];
  /** The columns that identify a row, whether the table has them or not. Empty for a plain append. */
  keys: string[];
  /** Whether those are the fields of the record's key. */
  isKeyedByRecord: boolean;
  /** Where the table's primary key is only a part of the record's key: the other fields of that. */
  spareKeyFields: string[];
  unplaced: UnplacedField[];
}

export function mapColumns(
  { mapping: settings, merge }: MappingConfig,
  table: Table,
  shape: RecordShape,
  record: ChosenFields,
): Mapping {
  const all = [...table.columns, ...table.unlisted];
  const folded = (name: string): string =>
    settings.conventions.columnCase === "lower" ? name.toLowerCase() : name;
  const newName = (name: string): string => columnNameFor(folded(name));
  const find = columnFinder(all);
  const named = (name: string): Column | undefined => find(folded(name));
  const isListed = settings.columnNames !== undefined;
  const columnOf = ({ name }: Field): Column | undefined =>
    settings.paths ? matchColumn(all, name) : named(name);
  const nameOf = (field: Field): string =>
    columnOf(field)?.name ?? (settings.paths ? spellings(field.name)[0]! : newName(field.name));

  const isKeyedByRecord = settings.key
    ? settings.key.source === "key"
    : !!record.key && !merge!.keyColumns && (!!settings.changeEvents || !table.exists);
  const keyFields = record.keyFields ?? (isKeyedByRecord ? record.key : undefined);
  const keys = keyFields
    ? keyFields.map((field) => named(field.name)?.name ?? newName(field.name))
    : (merge?.keyColumns?.map((typed) => matchColumn(all, typed)?.name ?? spellings(typed)[0]!) ??
      (merge ? table.primaryKey : []));
  const version = merge?.versionColumn && matchColumn(all, merge.versionColumn);

  /** What the record's key offers for a key column. A key that is no object is the one key column's value. */
  const inRecordKey = (name: string, { key, wholeKey }: RecordFields = record): Field[] => {
    if (!keys.includes(name) || !key) return [];
    if (key.length > 0)
      return key.filter((field) => (named(field.name)?.name ?? newName(field.name)) === name);
    return keys.length === 1 ? [{ ...wholeKey, name }] : [];
  };

  /** Without a schema, a delete may be the first event that is met, and no `after` has named the fields yet. */
  const inEventsBefore = (column: Column, inAfter: Field[]): Field[] =>
    inAfter.length > 0 || isKeyedByRecord
      ? inAfter.filter(({ path }) => path.source === "value").map((field) => asBefore(field, shape))
      : record.event!.before().value.filter((field) => columnOf(field) === column);

  const isBound = isBoundBySchema(settings, record);
  const clearsAbsent = (merge?.mode === "upsert" || merge?.mode === "update") && !isBound;
  const unplaced: UnplacedField[] = [];
  const fieldsOf = groupBy(record.value, columnOf);
  const columns = table.columns.flatMap((column): ColumnMapping[] => {
    const own = (fieldsOf.get(column) ?? []).sort(closestTo(column.name));
    fieldsOf.delete(column);
    for (const [i, field] of own.entries())
      if (i > 0)
        unplaced.push({
          field,
          rivals: own.slice(0, i),
          columnName: isListed || newName(field.name) === column.name ? undefined : newName(field.name),
        });

    const isKey = keys.includes(column.name);
    const inKey = inRecordKey(column.name);
    const mayBeUnlisted =
      !isKey && (merge?.mode === "patch" || (!settings.paths && !isBound && column.defaultSql !== null));
    // A column that nothing fills is listed where an update must clear it, or where sparse patches would each have a layout.
    const isSparse = merge?.mode === "patch" && !record.row.declared;
    const isNeeded = isKey || column === version || isSparse || (clearsAbsent && !mayBeUnlisted);
    if (own.length === 0 && !isNeeded) return [];
    const outsideRow = own.filter(({ path }) => path.source !== "value");
    const inBefore = record.event && isKey ? inEventsBefore(column, own) : [];
    const inOldKey =
      isKey && record.event && record.isKeyFromValue && !settings.key
        ? inRecordKey(column.name, record.event.before())
        : inKey;
    const fields = isKeyedByRecord ? [...inKey, ...own] : [...own, ...inKey];
    return [
      { column, fields, deleteFields: isKey ? [...outsideRow, ...inOldKey, ...inBefore] : [], mayBeUnlisted },
    ];
  });

  const isWanted = (name: string): boolean =>
    settings.columnNames?.some((typed) => spellings(typed).includes(name)) ?? true;
  for (const [column, fields] of fieldsOf) {
    for (const field of fields) {
      const columnName = !column && isWanted(nameOf(field)) ? nameOf(field) : undefined;
      unplaced.push({ field, rivals: [], columnName });
    }
  }
  if (!table.exists || (isKeyedByRecord && settings.autoEvolve)) {
    for (const name of keys.filter((key) => !table.exists || (!named(key) && isWanted(key)))) {
      unplaced.push(...inRecordKey(name).map((field) => ({ field, rivals: [], columnName: name })));
    }
  }
  const isByPrimaryKey = !keyFields && !merge?.keyColumns && keys.length > 0;
  const taken = keys.map((name) => inRecordKey(name));
  const spareKeyFields =
    isByPrimaryKey && taken.every((fields) => fields.length > 0)
      ? record.key!.filter((field) => !taken.flat().includes(field)).map(({ name }) => name)
      : [];
  return { columns, keys, isKeyedByRecord, spareKeyFields, unplaced };
}

/** Finds the column of a field's exact name, else the only one that differs just in letter case. */
function columnFinder(columns: Column[]): (field: string) => Column | undefined {
  const exact = new Map(columns.map((column) => [column.name, column]));
  const folded = groupBy(columns, ({ name }) => name.toLowerCase());
  return (field) => {
    const name = columnNameFor(field);
    const [only, other] = folded.get(name.toLowerCase()) ?? [];
    return exact.get(name) ?? (other ? undefined : only);
  };
}

/** An order that does not depend on which field was met first. */
function closestTo(column: string): (a: Field, b: Field) => number {
  const rank = ({ name, path }: Field): string => `${name}\0${path.text}`;
  return (a, b) => Number(b.name === column) - Number(a.name === column) || (rank(a) < rank(b) ? -1 : 1);
}
