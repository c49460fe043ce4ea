/** Reads from the catalog the keys and constraints that decide how rows are merged into a table. */
import { IS_ENFORCED_CHECK, type Table } from "../catalog.js";
import type { Connection } from "../connection.js";
import { qualified } from "../table-name.js";

interface UniqueKey {
  index: string;
  /** Null for an index that is no constraint. */
  constraint: string | null;
  columns: string[];
  primary: boolean;
  deferrable: boolean;
  withoutOverlaps: boolean;
}

/** The table's rules, as far as merging depends on them. */
export interface Rules {
  uniqueKeys: UniqueKey[];
  /** Listed columns that cannot be NULL, and those whose type is a domain. */
  notNull: string[];
  domains: string[];
  /** The expressions of the enforced checks that need no unlisted column. */
  checks: string[];
  /**
   * Whether anything else can refuse a row, or sees each write: a trigger, a foreign key, a second unique index.
   * Inheritance children do not count. An insert reaches none, or with TimescaleDB a chunk that it may itself make.
   */
  needsEveryWrite: boolean;
  /** Whether users' code, on the table or on a partition, could tell a COPY from an upsert, or see one rolled back. */
  hasTriggersOrRules: boolean;
}

const MAY_FIRE = "(tgenabled IN ('A', 'R') OR current_setting('session_replication_role') <> 'replica')";

const RULES = `
  WITH RECURSIVE tree (member) AS (
    SELECT $1::regclass::oid
    UNION SELECT inhrelid FROM tree JOIN pg_class ON oid = member AND relkind = 'p' JOIN pg_inherits ON inhparent = member
  ), listed AS (
    SELECT attnum, attname, attnotnull, typtype FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
    WHERE attrelid = $1::regclass AND attname = ANY ($2) ORDER BY attnum
  ), checks AS (
    SELECT pg_get_expr(conbin, conrelid) AS expression,
      coalesce(conkey, '{}') <@ ARRAY(SELECT attnum FROM listed) AS own
    FROM pg_constraint c WHERE conrelid = $1::regclass AND ${IS_ENFORCED_CHECK} ORDER BY conname
  )
  SELECT
    ARRAY(SELECT json_build_object('index', (SELECT relname FROM pg_class WHERE oid = indexrelid),
            'constraint', (SELECT conname FROM pg_constraint WHERE conindid = indexrelid AND contype IN ('p', 'u')),
            'primary', indisprimary, 'deferrable', NOT indimmediate, 'withoutOverlaps', indisexclusion, 'columns', ARRAY(
            SELECT attname FROM unnest(indkey::int2[]) WITH ORDINALITY k (attnum, rank)
              JOIN pg_attribute a ON (a.attrelid, a.attnum) = (indrelid, k.attnum)
            WHERE rank <= coalesce((to_jsonb(i) ->> 'indnkeyatts')::int, indnatts) ORDER BY rank))
          FROM pg_index i WHERE indrelid = $1::regclass AND indisunique AND indisvalid
            AND indpred IS NULL AND indexprs IS NULL ORDER BY indexrelid) AS "uniqueKeys",
    ARRAY(SELECT attname::text FROM listed WHERE attnotnull) AS "notNull",
    ARRAY(SELECT attname::text FROM listed WHERE typtype = 'd') AS domains,
    ARRAY(SELECT expression FROM checks WHERE own) AS checks,
    relkind <> 'r' OR relispartition OR EXISTS (SELECT FROM checks WHERE NOT own)
      OR EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid AND ${MAY_FIRE})
      OR EXISTS (SELECT FROM pg_attribute a WHERE attrelid = c.oid AND to_jsonb(a) ->> 'attgenerated' <> '')
      OR 1 < (SELECT count(*) FROM pg_index WHERE indrelid = c.oid
                AND (indisunique OR indisexclusion OR indexprs IS NOT NULL OR indpred IS NOT NULL)) AS "needsEveryWrite",
    relhasrules OR EXISTS (SELECT FROM pg_trigger WHERE tgrelid = ANY (ARRAY(SELECT member FROM tree))
                           AND NOT tgisinternal AND ${MAY_FIRE}) AS "hasTriggersOrRules"
  FROM pg_class c WHERE oid = $1::regclass`;

export async function readRules(db: Connection, table: Table): Promise<Rules> {
  const [rules] = await db.query<Rules>(RULES, [qualified(table), table.columns.map(({ name }) => name)]);
  return rules!;
}
