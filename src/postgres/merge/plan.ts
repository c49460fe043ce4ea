/** Learns from the catalog how a table can take upserts, or says what stands in the way. */
import type { SinkConfig } from "../../config/sink.js";
import type { MergeSettings } from "../../config/write-mode.js";
import { Failure } from "../../core/failure.js";
import { matchColumn, type Table } from "../catalog.js";
import { type Connection, quoteName } from "../connection.js";
import { displayName, qualified } from "../table-name.js";

/** The table's rules, as far as merging depends on them. */
export interface Rules {
  uniqueKeys: { columns: string[]; primary: boolean }[];
  /** Listed columns that cannot be NULL, and those whose type is a domain. */
  notNull: string[];
  domains: string[];
  /** The checks that need no unlisted column. */
  checks: { name: string; expression: string }[];
  /** Whether anything else can refuse a row, or sees each write: a trigger, a foreign key, a second unique index. */
  entangled: boolean;
}

export interface MergePlan extends Pick<MergeSettings, "mode" | "deletes"> {
  table: Table;
  keys: string[];
  version: string | undefined;
  rules: Rules;
}

const RULES = `
  WITH listed AS (
    SELECT attnum, attname, attnotnull, typtype FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
    WHERE attrelid = $1::regclass AND attname = ANY ($2) ORDER BY attnum
  ), checks AS (
    SELECT conname AS name, pg_get_expr(conbin, conrelid) AS expression,
      coalesce(conkey, '{}') <@ ARRAY(SELECT attnum FROM listed) AS own
    FROM pg_constraint WHERE conrelid = $1::regclass AND contype = 'c' ORDER BY conname
  )
  SELECT
    ARRAY(SELECT json_build_object('primary', indisprimary, 'columns', ARRAY(
            SELECT attname FROM unnest(indkey::int2[]) WITH ORDINALITY k (attnum, rank)
              JOIN pg_attribute a ON (a.attrelid, a.attnum) = (indrelid, k.attnum)
            WHERE rank <= coalesce((to_jsonb(i) ->> 'indnkeyatts')::int, indnatts) ORDER BY rank))
          FROM pg_index i WHERE indrelid = $1::regclass AND indisunique AND indisvalid AND indimmediate
            AND indpred IS NULL AND indexprs IS NULL ORDER BY indexrelid) AS "uniqueKeys",
    ARRAY(SELECT attname::text FROM listed WHERE attnotnull) AS "notNull",
    ARRAY(SELECT attname::text FROM listed WHERE typtype = 'd') AS domains,
    ARRAY(SELECT json_build_object('name', name, 'expression', expression) FROM checks WHERE own) AS checks,
    relkind <> 'r' OR relispartition OR relhassubclass OR EXISTS (SELECT FROM checks WHERE NOT own)
      OR EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid)
      OR EXISTS (SELECT FROM pg_attribute a WHERE attrelid = c.oid AND to_jsonb(a) ->> 'attgenerated' <> '')
      OR 1 < (SELECT count(*) FROM pg_index WHERE indrelid = c.oid
                AND (indisunique OR indisexclusion OR indexprs IS NOT NULL OR indpred IS NOT NULL)) AS entangled
  FROM pg_class c WHERE oid = $1::regclass`;

export async function readRules(db: Connection, table: Table): Promise<Rules> {
  const [rules] = await db.query<Rules>(RULES, [qualified(table), table.columns.map(({ name }) => name)]);
  return rules!;
}

/** Undefined if the sink only appends. */
export async function planMerge(
  db: Connection,
  table: Table,
  config: SinkConfig,
): Promise<MergePlan | undefined> {
  if (!config.merge) return undefined;
  const { mode, deletes, keyColumns, versionColumn } = config.merge;
  const name = displayName(table);
  const cannot = (problem: string): Failure =>
    new Failure("mistake", `Cannot load ${name} by key. ${problem}`);
  const resolve = (typed: string): string => {
    const column = matchColumn(table.columns, typed);
    if (!column) throw cannot(`Its column ${typed} is not in db.columns. Add it there.`);
    return column.name;
  };

  const rules = await readRules(db, table);
  const primaryKey = rules.uniqueKeys
    .find(({ primary }) => primary)
    ?.columns.map((column) => quoteName(column));
  const keys = [...new Set((keyColumns ?? primaryKey ?? []).map(resolve))];
  if (keys.length === 0) {
    const example = `ALTER TABLE ${name} ADD PRIMARY KEY (${quoteName(table.columns[0]!.name)});`;
    throw cannot(
      `It has no primary key, or only a deferrable one. Set db.key.columns, or add one, such as: ${example}`,
    );
  }
  const isOnKeys = (columns: string[]): boolean =>
    columns.length === keys.length && keys.every((key) => columns.includes(key));
  if (!rules.uniqueKeys.some(({ columns }) => isOnKeys(columns))) {
    throw cannot(
      `Its key needs a unique index. Run: CREATE UNIQUE INDEX ON ${name} (${keys.map(quoteName).join(", ")});`,
    );
  }
  const fromValue = table.columns.find(
    (column, i) => keys.includes(column.name) && config.columns[i]!.path.source === "value",
  );
  if (deletes && fromValue) {
    throw cannot(
      `A tombstone has no value, so give the key column ${fromValue.name} a path such as $key or $key/@id.`,
    );
  }
  const missingGrants = await findMissingGrants(db, table, config.merge);
  if (missingGrants.length > 0) throw cannot(`This role lacks a right. Run: ${missingGrants.join(" ")}`);
  return { table, mode, deletes, keys, version: versionColumn && resolve(versionColumn), rules };
}

async function findMissingGrants(
  db: Connection,
  table: Table,
  { mode, deletes }: MergeSettings,
): Promise<string[]> {
  const needed = ["SELECT", mode === "upsert" && "UPDATE", deletes && "DELETE"].filter(Boolean);
  const grants = await db.query<{ statement: string }>(
    `SELECT format('GRANT %s ON %s TO %I;', string_agg(privilege, ', '), $2::text, current_user) AS statement
     FROM unnest($3::text[]) privilege WHERE NOT has_table_privilege($1::text, privilege) HAVING count(*) > 0
     UNION ALL
     SELECT format('GRANT TEMPORARY ON DATABASE %I TO %I;', current_database(), current_user)
     WHERE NOT has_database_privilege(current_database(), 'TEMPORARY')`,
    [qualified(table), displayName(table), needed],
  );
  return grants.map(({ statement }) => statement);
}
