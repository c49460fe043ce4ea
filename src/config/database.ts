import { userInfo } from "node:os";
import { parseAddress } from "./reading/address.js";
import { type DatabaseSettings, DEFAULT_SERVER } from "./database-settings.js";
import { readDatabaseUrl, URL_PARAMETERS } from "./database-url.js";
import { choice, type Keys, secret, text } from "./reading/keys.js";
import { Findings, InvalidValue } from "./reading/problems.js";
import type { Reader } from "./reading/reader.js";
import { fullAccess } from "./reading/secrets.js";

const DEFAULTS = { ...DEFAULT_SERVER, connectTimeoutMs: 10_000, sslMode: "prefer" } as const;

function parseServer(value: string): { host: string; port?: number } {
  const [, folder, port = ""] = /^(\/[^:]*)(:\d+)?$/.exec(value) ?? [];
  const address = parseAddress(folder ? port : value);
  const host = folder ?? address?.host;
  if (address && host) return address.port === undefined ? { host } : { host, port: address.port };
  throw new InvalidValue("This is not an address.", "Write host or host:port. A whole URL goes in db.url.");
}

export const DATABASE_KEYS = {
  "db.host": {
    type: { name: "STRING", parse: parseServer },
    default: `${DEFAULTS.host}:${DEFAULTS.port}`,
    importance: "high",
    doc: "The server, as `host`, `host:port`, `[IPv6]:port` or the folder of its Unix socket.",
  },
  "db.database": { type: text, importance: "high", doc: "The database. Required unless `db.url` is set." },
  "db.username": { type: text, importance: "high", doc: "The role. Required unless `db.url` is set." },
  "db.password": { type: secret(text), importance: "high", doc: "The role's password." },
  "db.url": {
    type: secret({ name: "STRING", parse: readDatabaseUrl }),
    importance: "high",
    doc:
      "A `postgres://user:password@host:port/database` URL in place of the four keys above, which may still supply a part that it leaves out. " +
      "It may name [several hosts](connections.md#failover). " +
      `It takes libpq's parameters ${URL_PARAMETERS.map((name) => `\`${name}\``).join(", ")}.`,
  },
  "db.replication.role": {
    type: choice("origin", "replica"),
    default: "origin",
    importance: "medium",
    doc: "`replica` sets `session_replication_role` in each transaction, as PostgreSQL's own replication does: foreign keys are not checked, and ordinary triggers do not fire. It needs [a grant](replication.md#foreign-keys-and-triggers).",
  },
} satisfies Keys;

const URL_PARTS = {
  "db.host": "host",
  "db.database": "database",
  "db.username": "user",
  "db.password": "password",
} as const;

export function readDatabase(reader: Reader): DatabaseSettings | undefined {
  const { values, places } = reader.read(DATABASE_KEYS);
  const url = values["db.url"] ?? {};
  for (const key of Object.keys(URL_PARTS) as (keyof typeof URL_PARTS)[]) {
    const place = places[key];
    if (place && URL_PARTS[key] in url) {
      reader.findings.problem(place, `db.url gives the ${URL_PARTS[key]} too.`, "Keep one of the two.");
    }
  }
  for (const key of ["db.database", "db.username"] as const) {
    if (!places[key] && !places["db.url"]) reader.missing(key, "Set it, or set db.url.");
  }
  return reader.findings.attempt(places["db.url"] ?? { file: reader.file, key: "db.username" }, () =>
    withDefaults({
      ...values["db.host"],
      database: values["db.database"],
      user: values["db.username"],
      password: values["db.password"],
      ...url,
      ...(values["db.replication.role"] === "replica" && { replicationRole: "replica" }),
    }),
  );
}

/** Reads a URL from the command line. Throws ConfigError. */
export function parseDatabaseUrl(url: string): DatabaseSettings {
  const findings = new Findings();
  const settings = findings.attempt({ file: "database URL" }, () =>
    withDefaults(readDatabaseUrl(url.trim(), fullAccess({}))),
  );
  if (!settings) throw findings.toError();
  return settings;
}

function withDefaults(given: Partial<DatabaseSettings>): DatabaseSettings {
  // As in libpq, the role is named after the system's user, and the database after the role.
  const user = given.user ?? systemUser();
  return { ...DEFAULTS, password: undefined, tls: {}, ...given, user, database: given.database ?? user };
}

function systemUser(): string {
  try {
    return userInfo().username;
  } catch {
    // Containers often run under a user id that has no name.
    throw new InvalidValue("No role is named.", "Name one, as in postgres://role@host/database.");
  }
}
