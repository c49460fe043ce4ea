/** Learns from the catalog how each of a table's columns takes its values. */
import type { SinkConfig } from "../config/sink.js";
import { Failure } from "../core/failure.js";
import type { Connection } from "./connection.js";
import { findObstacles, namesOf, requireSchemaUsage } from "./table-checks.js";
import {
  displayName,
  findTable,
  matchColumn,
  nameOfMissing,
  qualified,
  type TableName,
} from "./table-name.js";

/** How a column takes JSON values. Domains count as their base type. */
export interface ColumnType {
  /** The built-in type's name, such as `int8`. Null for a type from elsewhere. For an array, its element's. */
  base: string | null;
  /** The name of a type from elsewhere, such as `hstore`. */
  extension: string | null;
  /** The length, precision or scale, in PostgreSQL's own code, or -1. */
  modifier: number;
  isText: boolean;
  isRange: boolean;
  /** Whether its binary form is its text, as with an enum or citext. */
  isSentAsText: boolean;
  /** Set for an array. */
  arrayDelimiter: string | null;
  /** Of an array's own element type, which may be a domain. */
  elementOid: number | null;
}

export interface Column {
  name: string;
  /** As `\d` shows it. */
  typeName: string;
  type: ColumnType;
  generated: boolean;
  /** GENERATED ALWAYS AS IDENTITY, which an insert can override and an update cannot. */
  isAlwaysIdentity: boolean;
  /** What a row gets that leaves the column out, as an SQL expression. Null for NULL. */
  defaultSql: string | null;
  /** The same as the column's input text, if it is a plain constant. */
  constantDefault: string | null;
  /** NOT NULL, with no default to fall back on. */
  required: boolean;
  mayInsert: boolean;
}

export interface Table extends TableName {
  /** A missing table has no columns. */
  exists: boolean;
  /** The columns that messages may fill: those of db.columns in its order, or else all that can be. */
  columns: Column[];
  unlisted: Column[];
  primaryKey: string[];
  /** The columns of each unique index on whole columns and all rows. A missing table has no such list. */
  uniqueKeys?: string[][];
  /** The decimal point of lc_monetary, or null if its currency has no fractions. */
  moneyPoint: string | null;
  /** Changes when a column is added, dropped or renamed, or gets another type or default, and with the unique keys. */
  shape: string;
}

/** A condition on `pg_constraint c`. Through JSON, since only PostgreSQL 18 has NOT ENFORCED. */
export const IS_ENFORCED_CHECK = "contype = 'c' AND to_jsonb(c) ->> 'conenforced' IS DISTINCT FROM 'false'";

/** A condition on `pg_index`. */
const IS_UNIQUE_KEY = "indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL";

/** That of a missing table is empty. */
export async function readShapes(db: Connection, tables: TableName[]): Promise<string[]> {
  const rows = await db.query<{ shape: string }>(
    `SELECT coalesce(md5(id::oid || (
         SELECT coalesce(string_agg(concat_ws(' ', attname, atttypid, atttypmod, attidentity, d.oid), ',' ORDER BY attnum), '')
         FROM pg_attribute LEFT JOIN pg_attrdef d ON (adrelid, adnum) = (attrelid, attnum)
         WHERE attrelid = id AND attnum > 0 AND NOT attisdropped) || ARRAY(
         SELECT DISTINCT indkey::text FROM pg_index WHERE indrelid = id AND ${IS_UNIQUE_KEY} ORDER BY 1)::text), '') AS shape
     FROM unnest($1::text[]) WITH ORDINALITY t (name, rank), to_regclass(name) id ORDER BY rank`,
    [tables.map(qualified)],
  );
  return rows.map(({ shape }) => shape);
}

/** The same table, with only these columns listed. */
export function listing(table: Table, names: string[]): Table {
  const all = [...table.columns, ...table.unlisted];
  const columns = names.map((name) => all.find((column) => column.name === name)!);
  return { ...table, columns, unlisted: all.filter((column) => !columns.includes(column)) };
}

/** Follows each column's type down through domains and at most one array. */
const COLUMNS = `
  WITH RECURSIVE descent (attnum, type, modifier, delimiter, element, depth) AS (
    SELECT attnum, atttypid, atttypmod, NULL::text, NULL::oid, 0 FROM pg_attribute
    WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped
    UNION ALL
    SELECT d.attnum, inner_type.oid, greatest(d.modifier, t.typtypmod),
      CASE t.typtype WHEN 'd' THEN d.delimiter ELSE inner_type.typdelim::text END,
      CASE t.typtype WHEN 'd' THEN d.element ELSE inner_type.oid END, d.depth + 1
    FROM descent d JOIN pg_type t ON t.oid = d.type
      JOIN pg_type inner_type ON inner_type.oid = CASE t.typtype WHEN 'd' THEN t.typbasetype ELSE t.typelem END
    WHERE t.typtype = 'd' OR (inner_type.typarray = t.oid AND d.delimiter IS NULL)
  )
  SELECT DISTINCT ON (a.attnum) a.attname AS name, format_type(a.atttypid, a.atttypmod) AS "typeName",
    json_build_object(
      'base', CASE t.typnamespace WHEN 'pg_catalog'::regnamespace THEN t.typname END,
      'extension', CASE WHEN t.typnamespace <> 'pg_catalog'::regnamespace AND t.typtype = 'b' THEN t.typname END,
      'modifier', d.modifier, 'isText', t.typcategory = 'S', 'isRange', t.typcategory = 'R',
      'isSentAsText', t.typtype = 'e' OR ARRAY['textin', 'textrecv'] =
        ARRAY(SELECT prosrc FROM pg_proc WHERE oid IN (t.typinput, t.typreceive) ORDER BY prosrc),
      'arrayDelimiter', d.delimiter, 'elementOid', d.element::int8) AS type,
    coalesce(to_jsonb(a) ->> 'attgenerated', '') <> '' AS generated, a.attidentity = 'a' AS "isAlwaysIdentity",
    fallback AS "defaultSql", a.attnotnull AND fallback IS NULL AS required,
    has_column_privilege(a.attrelid, a.attnum, 'INSERT') AS "mayInsert"
  FROM descent d JOIN pg_attribute a ON a.attrelid = $1::regclass AND a.attnum = d.attnum
    JOIN pg_type t ON t.oid = d.type,
    coalesce(
      (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE (adrelid, adnum) = (a.attrelid, a.attnum)),
      CASE WHEN a.attidentity <> ''
        THEN format('nextval(%L)', pg_get_serial_sequence(a.attrelid::regclass::text, a.attname)) END,
      (SELECT pg_get_expr(typdefaultbin, 0) FROM pg_type WHERE oid = a.atttypid)) fallback
  ORDER BY a.attnum, d.depth DESC`;

const NUMBER_TYPES = ["int2", "int4", "int8", "numeric", "float4", "float8"];

/** Reads the defaults whose text means the same to COPY as it does in SQL. */
function constantOf({ defaultSql, typeName, type }: Column): string | null {
  const sql = defaultSql ?? "";
  const isScalar = type.arrayDelimiter === null;
  if (isScalar && type.base === "bool" && /^(true|false)$/.test(sql)) return sql;
  if (isScalar && NUMBER_TYPES.includes(type.base ?? "") && /^\d+$/.test(sql)) return sql;
  if (isScalar && type.base === "numeric" && /^\d+\.\d+$/.test(sql)) return sql;
  const [, text, cast] = /^'((?:[^'\\]|'')*)'::([^':]+)$/.exec(sql) ?? [];
  const isOwnType = cast === typeName.replace(/\([\d,]+\)/, "");
  return isOwnType && (text !== "" || (type.isText && isScalar)) ? text!.replaceAll("''", "'") : null;
}

export async function readColumns(db: Connection, table: TableName): Promise<Column[]> {
  const columns = await db.query<Column>(COLUMNS, [qualified(table)]);
  return columns.map((column) => ({ ...column, constantDefault: constantOf(column) }));
}

export type TableSettings = Pick<SinkConfig, "schema" | "mapping" | "merge">;

/** Describes a table, which may be missing, or says everything that would stop rows from going into it. */
export async function describeTable(
  db: Connection,
  settings: TableSettings,
  typedName: string,
): Promise<Table> {
  const table = await findTable(db, settings.schema, typedName);
  if (!table) {
    const name = await nameOfMissing(db, settings.schema, typedName);
    return { ...name, exists: false, columns: [], unlisted: [], primaryKey: [], moneyPoint: ".", shape: "" };
  }
  await requireSchemaUsage(db, table);
  // Read first: should the table change in between, the shape is the stale one, and that is noticed.
  const [shape] = await readShapes(db, [table]);
  const all = await readColumns(db, table);
  const [facts] = await db.query<Pick<Table, "primaryKey" | "uniqueKeys" | "moneyPoint">>(
    `SELECT substring(1.5::money::text FROM '1([^0-9])5') AS "moneyPoint", ARRAY(
       SELECT attname::text FROM pg_constraint, unnest(conkey) WITH ORDINALITY k (attnum, rank), pg_attribute a
       WHERE conrelid = $1::regclass AND contype = 'p' AND (a.attrelid, a.attnum) = (conrelid, k.attnum) ORDER BY rank
     ) AS "primaryKey", ARRAY(
       SELECT to_json(ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = indrelid
         AND attnum = ANY ((indkey::int2[])[0:coalesce((to_jsonb(i) ->> 'indnkeyatts')::int, indnatts) - 1])))
       FROM pg_index i WHERE indrelid = $1::regclass AND ${IS_UNIQUE_KEY}
     ) AS "uniqueKeys"`,
    [qualified(table)],
  );
  const problems: string[] = [];
  const columns = chooseColumns(settings, all, facts!.primaryKey, problems);
  const unlisted = all.filter((column) => !columns.includes(column));
  if (problems.length === 0) problems.push(...(await findObstacles(db, table, columns, unlisted)));
  if (problems.length > 0)
    throw new Failure("mistake", `Cannot load ${displayName(table)}. ${problems.join(" ")}`);
  return { ...table, ...facts!, exists: true, columns, unlisted, shape: shape! };
}

function chooseColumns(
  { mapping, merge }: TableSettings,
  all: Column[],
  primaryKey: string[],
  problems: string[],
): Column[] {
  if (!mapping.columnNames) {
    const keys = merge?.keyColumns?.map((typed) => matchColumn(all, typed)?.name) ?? primaryKey;
    const isUpdated = ({ name }: Column): boolean =>
      !!merge && merge.mode !== "ignore" && !keys.includes(name);
    return all.filter((column) => !column.generated && !(column.isAlwaysIdentity && isUpdated(column)));
  }
  const columns: Column[] = [];
  for (const name of mapping.columnNames) {
    const column = matchColumn(all, name);
    if (!column) {
      if (!mapping.autoEvolve)
        problems.push(`It has no column ${name}: its columns are ${namesOf(all)}. Correct db.columns.`);
    } else if (column.generated)
      problems.push(
        `Its column ${name} is generated. Take it out of db.columns. It cannot be a key or version column either.`,
      );
    else if (columns.includes(column)) problems.push(`Its column ${name} is in db.columns twice.`);
    else columns.push(column);
  }
  return columns;
}
