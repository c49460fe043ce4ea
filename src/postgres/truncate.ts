/** Empties a table in the open transaction. */
import type { DatabaseSettings } from "../config/database-settings.js";
import { Failure } from "../core/failure.js";
import type { Table } from "./catalog.js";
import type { Connection } from "./connection.js";
import { checkDeferred } from "./loader.js";
import { howToAllowReplica } from "./replication-role.js";
import { displayName, qualified, type TableName } from "./table-name.js";

const REFERRERS = `
  SELECT nspname AS schema, relname AS name, confdeltype NOT IN ('a', 'r') AS acts,
    has_table_privilege(conrelid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE') AS readable,
    (SELECT string_agg(format('%I IS NOT NULL', attname), ' AND ') FROM pg_attribute
     WHERE attrelid = conrelid AND attnum = ANY (conkey)) AS refers
  FROM pg_constraint k JOIN pg_class c ON c.oid = conrelid JOIN pg_namespace n ON n.oid = relnamespace
  WHERE confrelid = $1::regclass AND conrelid <> confrelid AND current_setting('session_replication_role') <> 'replica'
    AND to_jsonb(k) ->> 'conenforced' IS DISTINCT FROM 'false' AND coalesce(to_jsonb(k) ->> 'conparentid', '0') = '0'
  ORDER BY 1, 2`;

/**
 * Says why the table cannot be emptied now, if rows refer to it. ON DELETE CASCADE is no way out: those rows may be
 * newer than the truncate, since topics have no order among them.
 */
export async function findReferringRows(
  db: Connection,
  table: Table,
  { replicationRole, user }: DatabaseSettings,
): Promise<Failure | undefined> {
  if (!table.exists || replicationRole) return undefined;
  type Referrer = TableName & { acts: boolean; readable: boolean; refers: string };
  for (const other of await db.query<Referrer>(REFERRERS, [qualified(table)])) {
    const isInTheWay = other.readable
      ? (await db.query(`SELECT FROM ${qualified(other)} WHERE ${other.refers} LIMIT 1`)).length > 0
      : other.acts;
    if (!isInTheWay) continue;
    const rows = `rows of ${displayName(other)}${other.readable ? "" : ", which this role may not read, may"}`;
    return new Failure(
      "mistake",
      `The source of ${displayName(table)} was truncated, but ${rows} refer to it. It is emptied once they are gone, ` +
        `as by their own truncate event. Otherwise delete them, or set db.replication.role=replica. ${howToAllowReplica(user)}`,
    );
  }
  return undefined;
}

/** TRUNCATE is far quicker, but needs a grant of its own, and refuses a table that a foreign key refers to. */
export async function emptyTable(db: Connection, table: Table): Promise<void> {
  if (!table.exists) return;
  const truncatable = await db.query(
    `SELECT FROM pg_class c WHERE oid = $1::regclass AND relkind IN ('r', 'p') AND has_table_privilege(oid, 'TRUNCATE')
       AND NOT EXISTS (SELECT FROM pg_constraint WHERE confrelid = c.oid AND conrelid <> c.oid)`,
    [qualified(table)],
  );
  // TRUNCATE also refuses while a deferred constraint has checks to come. Earlier rows are judged before they go.
  await checkDeferred(db);
  await db.query(`${truncatable.length > 0 ? "TRUNCATE" : "DELETE FROM"} ${qualified(table)}`);
}
