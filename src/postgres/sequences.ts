/** Finds the refusals that look like a row's fault, but come from a sequence that fills an unlisted column. */
import { Failure } from "../core/failure.js";
import type { Table } from "./catalog.js";
import { type Connection, quoteText } from "./connection.js";
import { type RowsRefused, SqlState } from "./errors.js";
import { displayName, qualified, quoteName } from "./table-name.js";

/** Each sequence behind a default or an identity of the columns $2, and whether one of the indexes $3 has its column. */
const SEQUENCES = `
  WITH filled AS (
    SELECT d.refobjid AS sequence, ad.adnum::int AS attnum FROM pg_attrdef ad
      JOIN pg_depend d ON (d.classid, d.objid, d.refclassid) = ('pg_attrdef'::regclass, ad.oid, 'pg_class'::regclass)
    WHERE ad.adrelid = $1::regclass
    UNION SELECT objid, refobjsubid FROM pg_depend
    WHERE (classid, refclassid, refobjid, deptype) = ('pg_class'::regclass, 'pg_class'::regclass, $1::regclass, 'i')
  )
  SELECT s.seqrelid::regclass::text AS sequence, a.attname AS column,
    CASE WHEN has_sequence_privilege(s.seqrelid, 'USAGE, SELECT') THEN pg_sequence_last_value(s.seqrelid)
      > CASE a.atttypid WHEN 'int2'::regtype THEN 32767 WHEN 'int4'::regtype THEN 2147483647 END END AS overflows,
    EXISTS (SELECT FROM unnest($3::text[], $4::text[]) violated (schema, name)
              JOIN pg_namespace n ON n.nspname = violated.schema
              JOIN pg_class c ON (c.relnamespace, c.relname) = (n.oid, violated.name::name)
              JOIN pg_index i ON i.indexrelid = c.oid
              JOIN pg_attribute k ON k.attrelid = i.indrelid AND k.attname = a.attname
            WHERE k.attnum = ANY ((i.indkey::int2[])[0:coalesce((to_jsonb(i) ->> 'indnkeyatts')::int, i.indnatts) - 1])
              AND (i.indrelid = $1::regclass
                OR EXISTS (SELECT FROM pg_inherits WHERE inhrelid = i.indrelid))) AS repeats
  FROM filled JOIN pg_sequence s ON s.seqrelid = filled.sequence
    JOIN pg_attribute a ON a.attrelid = $1::regclass AND a.attnum = filled.attnum
  WHERE a.attname = ANY ($2)`;

export class SequenceFault extends Failure {}

/** Throws an outage if a sequence has outgrown its column, or gives values that the table already has. */
export async function ruleOutSequences(db: Connection, table: Table, refusals: RowsRefused[]): Promise<void> {
  const overflow = refusals.find(
    ({ fields, column }) => fields.code === SqlState.NumericValueOutOfRange && column === undefined,
  );
  const duplicates = refusals.flatMap(({ fields }) =>
    fields.code === SqlState.UniqueViolation ? [fields] : [],
  );
  if (table.unlisted.length === 0 || (!overflow && duplicates.length === 0)) return;
  const sequences = await db.query<{
    sequence: string;
    column: string;
    overflows: boolean | null;
    repeats: boolean;
  }>(SEQUENCES, [
    qualified(table),
    table.unlisted.map(({ name }) => name),
    duplicates.map(({ schema }) => schema),
    duplicates.map(({ constraint }) => constraint),
  ]);
  const name = displayName(table);
  for (const { sequence, column, overflows, repeats } of sequences) {
    const cannot = (problem: string): Failure =>
      new SequenceFault("outage", `Cannot load ${name}. The sequence ${sequence} ${problem}`);
    if (overflow && overflows) {
      throw cannot(
        `has outgrown the column ${column}. Run: ALTER TABLE ${name} ALTER ${quoteName(column)} TYPE bigint;`,
      );
    }
    if (repeats) {
      throw cannot(
        `gives values that the column ${column} already has. ` +
          `Run: SELECT setval(${quoteText(sequence)}, max(${quoteName(column)})) FROM ${name};`,
      );
    }
  }
}
