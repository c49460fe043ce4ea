/** Creates a table or adds columns to it, in the open transaction. */
import type { MappingSettings } from "../config/mapping.js";
import { Failure } from "../core/failure.js";
import type { Table } from "./catalog.js";
import { type Connection, quoteText } from "./connection.js";
import { blameRows, hasSqlState, ServerError, SqlState } from "./errors.js";
import { displayName, qualified, quoteName } from "./table-name.js";

export interface NewColumn {
  name: string;
  /** SQL of our own, never a user's. */
  type: string;
  /** Its first value came in a change event without a schema, and may be in a code of Debezium's. */
  isGuess: boolean;
  /** As the column's input text. */
  defaultText?: string;
  isNotNull?: boolean;
}

export interface TableChange {
  columns: NewColumn[];
  /** For a new table. For one that exists, it is a key that only the user may give it. */
  primaryKey: string[];
}

/** Readers queue behind an ALTER TABLE that waits for its lock, so it waits no longer than this. */
const LOCK_TIMEOUT = "100ms";

export function changeStatement(table: Table, { columns, primaryKey }: TableChange): string {
  const definitions = columns.map(
    ({ name, type, defaultText, isNotNull }) =>
      `${quoteName(name)} ${type}${defaultText === undefined ? "" : ` DEFAULT ${quoteText(defaultText)}`}${isNotNull ? " NOT NULL" : ""}`,
  );
  if (table.exists)
    return `ALTER TABLE ${qualified(table)} ${definitions.map((column) => `ADD COLUMN ${column}`).join(", ")};`;
  if (primaryKey.length > 0) definitions.push(`PRIMARY KEY (${primaryKey.map(quoteName).join(", ")})`);
  return `CREATE TABLE ${qualified(table)} (${definitions.join(", ")});`;
}

/** Throws RowsRefused if the message that asks for the change is at fault, and otherwise a Failure with the statement. */
export async function changeTable(db: Connection, table: Table, change: TableChange): Promise<void> {
  const statement = changeStatement(table, change);
  const [before] = await db.query<{ timeout: string }>("SELECT current_setting('lock_timeout') AS timeout");
  try {
    await db.query(`SET LOCAL lock_timeout = '${LOCK_TIMEOUT}'; ${statement}`);
  } catch (error) {
    if (!(error instanceof ServerError)) throw error;
    if (hasSqlState(error, SqlState.UntranslatableCharacter)) throw blameRows(error, []);
    throw explain(error, table, statement);
  }
  await db.query("SELECT set_config('lock_timeout', $1, true)", [before!.timeout]);
}

function explain(error: ServerError, table: Table, statement: string): Failure {
  const goal = table.exists ? `add columns to ${displayName(table)}` : `create ${displayName(table)}`;
  if (error.code === SqlState.LockNotAvailable)
    return new Failure("outage", `Cannot ${goal} while other sessions are using it. Giving way to them.`);
  // Another session has just made the same table or column.
  if (error.kind === "outage" || error.code === SqlState.UniqueViolation)
    return new Failure("outage", error.message);
  const remedy =
    error.code === SqlState.UndefinedObject
      ? "Install the extension that has the type, or run this with another type"
      : "Ask an administrator to run";
  return new Failure("mistake", `Cannot ${goal}. ${error.message} ${remedy}: ${statement}`, { cause: error });
}

/** Throws unless this role could make the changes that the settings allow. */
export async function requireRightToChange(
  db: Connection,
  table: Table,
  { autoCreate, autoEvolve }: MappingSettings,
): Promise<void> {
  if (!(table.exists ? autoEvolve : autoCreate)) return;
  const [lack] = await db.query<{ statement: string }>(
    `SELECT CASE WHEN t IS NOT NULL THEN format('ALTER TABLE %s OWNER TO %I;', $1::text, current_user)
         WHEN s IS NULL THEN format('CREATE SCHEMA %I AUTHORIZATION %I;', $2::text, current_user)
         ELSE format('GRANT CREATE ON SCHEMA %I TO %I;', $2::text, current_user) END AS statement
     FROM to_regclass($1) t, to_regnamespace(quote_ident($2)) s
     WHERE NOT coalesce((SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = t), has_schema_privilege(s, 'CREATE'), false)`,
    [qualified(table), table.schema],
  );
  if (!lack) return;
  const key = table.exists ? "db.auto.evolve" : "db.auto.create";
  throw new Failure(
    "mistake",
    `${key} is set, but this role may not change ${displayName(table)}. Run: ${lack.statement}`,
  );
}
