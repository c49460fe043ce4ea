/** Installs the SQL package of `sql/`, which owns the state tables' names and format. */
import { readFileSync } from "node:fs";
import { inPackage } from "../core/package-files.js";
import { Failure } from "../core/failure.js";
import { type Connection, quoteText } from "./connection.js";
import { hasSqlState, SqlState } from "./errors.js";
import { quoteName, type TableName } from "./table-name.js";

export const PACKAGE_SCHEMA = '"$justone$kafka$connect$sink"';

/** An earlier package is upgraded where the role may. Later packages keep every earlier call. */
const PACKAGE_VERSION = 2;

export function packageScript(name: "install" | "uninstall"): string {
  return readFileSync(inPackage(`sql/${name}.sql`), "utf8");
}

export function grantScript(role: string): string {
  return [
    `GRANT USAGE, CREATE ON SCHEMA ${PACKAGE_SCHEMA} TO ${quoteName(role)};`,
    `GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA ${PACKAGE_SCHEMA} TO ${quoteName(role)};\n`,
  ].join("\n");
}

export interface PackageStatus {
  state: "absent" | "outdated" | "forbidden" | "ready";
  /** Undefined for the JustOne connector's package, which has none, and where it cannot be asked. */
  version?: number;
  mayInstall: boolean;
  role: string;
}

export async function packageStatus(db: Connection): Promise<PackageStatus> {
  const [row] = await db.query<
    { role: string } & Record<"exists" | "versioned" | "callable" | "mayInstall", boolean>
  >(
    `SELECT current_user AS role, n.oid IS NOT NULL AS exists,
       has_schema_privilege(n.oid, 'USAGE') AND has_function_privilege(p.oid, 'EXECUTE') AS callable,
       coalesce(pg_has_role(n.nspowner, 'USAGE'), has_database_privilege(current_database(), 'CREATE')) AS "mayInstall",
       p.oid IS NOT NULL AS versioned
     FROM (SELECT) one LEFT JOIN pg_namespace n ON n.oid = to_regnamespace($1)
       LEFT JOIN pg_proc p ON p.pronamespace = n.oid AND p.proname = 'version'`,
    [PACKAGE_SCHEMA],
  );
  const { role, exists, callable, mayInstall, versioned } = row!;
  if (!versioned) return { state: exists ? "outdated" : "absent", mayInstall, role };
  if (!callable) return { state: "forbidden", mayInstall, role };
  const [installed] = await db.query<{ version: number }>(`SELECT ${PACKAGE_SCHEMA}.version()`);
  const { version } = installed!;
  return { state: version < PACKAGE_VERSION ? "outdated" : "ready", version, mayInstall, role };
}

export function needsAdministrator({ state, role }: PackageStatus): Failure {
  const problem = state === "forbidden" ? "use" : state === "absent" ? "install" : "upgrade";
  const argument = /^\w+$/.test(role) ? role : `'${role.replaceAll("'", "'\\''")}'`;
  return new Failure(
    "mistake",
    `The role ${role} may not ${problem} the SQL package, which keeps the offsets. ` +
      `Ask an administrator to run: penstock sql install --url postgres://ADMIN@HOST/DATABASE --grant ${argument}`,
  );
}

/** Installs or upgrades the package if that is needed and allowed, and returns its status after that. */
export async function ensurePackage(db: Connection): Promise<PackageStatus> {
  const status = await packageStatus(db);
  if (status.state === "ready" || status.state === "forbidden" || !status.mayInstall) return status;
  try {
    await db.query(packageScript("install"));
    return { ...status, state: "ready", version: PACKAGE_VERSION };
  } catch (error) {
    if (!hasSqlState(error, SqlState.InsufficientPrivilege)) throw error;
    await db.query("ROLLBACK");
    return status;
  }
}

/** Asks the package for a state table's qualified and quoted name. */
export async function callForState(
  db: Connection,
  status: PackageStatus,
  call: "find_state" | "prepare_state",
  { schema, name }: TableName,
  stateName: string | undefined,
): Promise<string | undefined> {
  if (status.state !== "ready" && status.state !== "outdated") throw needsAdministrator(status);
  const ask = async (sql: string): Promise<string | undefined> =>
    (await db.query<{ name: string | null }>(sql))[0]!.name || undefined;
  const names = [schema, name, ...(stateName === undefined ? [] : [stateName])].map(quoteText).join(", ");
  const installed = `SELECT ${PACKAGE_SCHEMA}.${call}(${names})::text AS name`;
  // Version 1 knows no state names, and makes its tables in format 1.
  const installedWillDo = status.version !== undefined && stateName === undefined;
  if (status.state === "ready" || (installedWillDo && call === "find_state")) return await ask(installed);
  try {
    return await ask(
      withTemporaryCopies(`${call}(${names}${stateName === undefined ? ", NULL" : ""})::text`),
    );
  } catch (error) {
    if (!hasSqlState(error, SqlState.InsufficientPrivilege)) throw error;
    if (installedWillDo) return await ask(installed);
    throw needsAdministrator(status);
  }
}

const STATE_FUNCTIONS = {
  state_name: "varchar, varchar, varchar",
  find_state: "varchar, varchar, varchar",
  upgrade_state: "regclass",
  prepare_state: "varchar, varchar, varchar",
};

/**
 * An outdated package often belongs to an administrator, while its state tables belong to the
 * sink's role, which can then carry on alone. The copies are gone within the transaction.
 */
function withTemporaryCopies(invocation: string): string {
  const definitions = /^-- BEGIN state functions.*^-- END state functions/ms.exec(
    packageScript("install"),
  )![0];
  const functions = Object.entries(STATE_FUNCTIONS);
  return `${functions.reduce((sql, [name]) => sql.replaceAll(`${PACKAGE_SCHEMA}.${name}(`, `pg_temp.${name}(`), definitions)}
    SELECT set_config('penstock.state_table', coalesce(pg_temp.${invocation}, ''), true);
    ${functions.map(([name, types]) => `DROP FUNCTION pg_temp.${name}(${types});`).join(" ")}
    SELECT current_setting('penstock.state_table') AS name`;
}
