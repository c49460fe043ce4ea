/** A JDBC URL and its credentials, as PostgreSQL's JDBC driver reads them. Errors never quote the URL. */
import { PROVIDERS_PARAMETERS } from "../database-url.js";
import { secret, text, type ValueType } from "../reading/keys.js";
import { anyOf, InvalidValue } from "../reading/problems.js";
import { type Translation, vendorKey } from "./translation.js";

export interface JdbcUrl {
  /** `host:port`, a list of those, or empty. */
  server: string;
  database: string;
  parameters: [name: string, value: string][];
}

const FORM = "Write jdbc:postgresql://host:5432/database.";

/** As Java's URLDecoder. */
function decode(encoded: string): string {
  try {
    return decodeURIComponent(encoded.replaceAll("+", " "));
  } catch {
    throw new InvalidValue("The URL has a % that does not encode a character.", "Write a % itself as %25.");
  }
}

const jdbcUrl: ValueType<JdbcUrl> = {
  name: "STRING",
  parse(url) {
    const driver = /^jdbc:([a-z][\w-]{0,30}):/i.exec(url)?.[1];
    if (driver !== undefined && driver !== "postgresql") {
      throw new InvalidValue(
        `This is a URL of the driver ${driver}, and Penstock loads only PostgreSQL.`,
        `Keep this connector in Kafka Connect, or give it a PostgreSQL database. ${FORM}`,
      );
    }
    const parts = /^jdbc:postgresql:(?:\/\/([^/?@]*)\/?|\/)?([^/?@]*)(?:\?(.*))?$/s.exec(url);
    if (!parts)
      throw new InvalidValue(
        "This is not a JDBC URL.",
        `${FORM} Credentials go after it: ?user=…&password=…`,
      );
    const [, server = "", database = "", query = ""] = parts;
    const parameters = query.split("&").flatMap((pair): JdbcUrl["parameters"] => {
      const [, name, value = ""] = /^([^=]+)(?:=(.*))?$/s.exec(pair) ?? [];
      return name === undefined ? [] : [[name, decode(value)]];
    });
    return { server, database: decode(database), parameters };
  },
};

export const CONNECTION_KEYS = {
  "connection.url": vendorKey(
    secret(jdbcUrl),
    "A `jdbc:postgresql:` URL, which becomes `db.url`. Its `user` and `password` win over the keys for them.",
    { importance: "high", otherwise: "required, unless `db.url` is set" },
  ),
  "connection.password": vendorKey(secret(text), "Becomes `db.password`.", { importance: "high" }),
};

/** The driver's parameters that libpq has too, with their names there. */
const LIBPQ_NAMES = new Map([
  ["sslmode", "sslmode"],
  ["sslrootcert", "sslrootcert"],
  ["sslcert", "sslcert"],
  ["sslkey", "sslkey"],
  ["sslpassword", "sslpassword"],
  ["connectTimeout", "connect_timeout"],
  ["ApplicationName", "application_name"],
  ["options", "options"],
  ...PROVIDERS_PARAMETERS.map((name) => [name, name] as const),
]);

/** Those whose values differ too. The driver calls a server primary if it takes writes. */
const LIBPQ_WORDS: Record<string, [name: string, words: Record<string, string>]> = {
  channelBinding: ["channel_binding", { disable: "disable", prefer: "prefer", require: "require" }],
  tcpKeepAlive: ["keepalives", { true: "1", false: "0" }],
  targetServerType: [
    "target_session_attrs",
    {
      any: "any",
      primary: "read-write",
      master: "read-write",
      preferPrimary: "read-write",
      secondary: "read-only",
      slave: "read-only",
      preferSecondary: "prefer-standby",
      preferSlave: "prefer-standby",
    },
  ],
};

function libpqWord(words: Record<string, string>, value: string): string | undefined {
  return Object.entries(words).find(([word]) => word.toLowerCase() === value.toLowerCase())?.[1];
}

/** Parameters that decide how the server is reached or trusted, with the values that ask for nothing we lack. */
const UNSUPPORTED = new Map([
  ["socketFactory", /^$/],
  ["authenticationPluginClassName", /^$/],
  ["sslhostnameverifier", /^$/],
  ["sslpasswordcallback", /^$/],
  ["service", /^$/],
  ["sslfactory", /^(org\.postgresql\.ssl\.(NonValidating|LibPQ|DefaultJavaSSL)Factory)?$/],
  ["gssEncMode", /^(disable|allow|prefer)?$/i],
]);

const KNOWN = [
  "user",
  "password",
  "ssl",
  "currentSchema",
  ...LIBPQ_NAMES.keys(),
  ...Object.keys(LIBPQ_WORDS),
  ...UNSUPPORTED.keys(),
];

interface Options {
  userKey: string;
  /** Whether a key `connection.NAME` is a parameter too. */
  passesProperties: boolean;
}

/** Returns the database's name, if the URL gives one. */
export function translateConnection(
  own: Translation,
  { userKey, passesProperties }: Options,
): string | undefined {
  const { reader } = own;
  const { value: url, place } = own.read(CONNECTION_KEYS)["connection.url"];
  const parameters = new Map<string, string>();
  for (const name of passesProperties ? KNOWN.slice(2) : []) {
    const type = name === "sslpassword" ? secret(text) : text;
    const { value } = own.read({ [`connection.${name}`]: vendorKey(type, "", {}) })[`connection.${name}`]!;
    if (value !== undefined) parameters.set(name, value);
  }
  const isUsed = !own.isOverridden("db.url");
  for (const [name, value] of (isUsed && url?.parameters) || []) {
    if (KNOWN.includes(name)) parameters.set(name, value);
    // After a password with an & in it, what looks like a name is a piece of that.
    else if (!parameters.has("password") || /^(stringtype|useSSL|reWriteBatchedInserts)$/.test(name))
      reader.findings.ignore(`${name} in connection.url`);
  }
  for (const [parameter, ours, theirs] of [
    ["user", "db.username", userKey],
    ["password", "db.password", "connection.password"],
  ] as const) {
    if (parameters.get(parameter)) own.set(ours, parameters.get(parameter), place);
    else reader.alias(ours, theirs);
  }
  if (!isUsed) return undefined;

  if (!url) reader.missing("connection.url", `Set it. ${FORM}`);
  for (const [name, harmless] of UNSUPPORTED) {
    if (harmless.test(parameters.get(name) ?? "")) continue;
    const remedy =
      "Remove it. Authenticate with a password or a certificate, through a local proxy if the server needs one.";
    own.refuse({ place }, `The driver's parameter ${name} is not supported.`, remedy);
  }
  for (const [theirs, [ours, words]] of Object.entries(LIBPQ_WORDS)) {
    const value = parameters.get(theirs);
    const word = value && libpqWord(words, value);
    if (word) parameters.set(ours, word);
    else if (value)
      own.refuse(
        { place },
        `The driver's parameter ${theirs} has an unknown value.`,
        `Use ${anyOf(Object.keys(words))}.`,
      );
  }
  const server = own.isOverridden("db.host") ? "" : (url?.server ?? "");
  const database = own.isOverridden("db.database") ? "" : (url?.database ?? "");
  const query = libpqParameters(parameters).map(([name, value]) => `${name}=${encodeURIComponent(value)}`);
  own.set(
    "db.url",
    `postgres://${server}/${encodeURIComponent(database.toWellFormed())}${query.length > 0 ? "?" : ""}${query.join("&")}`,
    place,
  );
  return database || undefined;
}

function libpqParameters(driver: Map<string, string>): [string, string][] {
  const libpq = new Map<string, string>();
  for (const [theirs, ours] of LIBPQ_NAMES)
    if (driver.get(theirs)) libpq.set(ours, driver.get(theirs)!.toWellFormed());
  // To the driver, unlike libpq, ssl=true asks for a verified server.
  const mode =
    libpq.get("sslmode")?.toLowerCase() ?? (/^(true)?$/i.test(driver.get("ssl") ?? "false") && "verify-full");
  const trustsAll =
    mode && mode.startsWith("verify") && driver.get("sslfactory")?.endsWith("NonValidatingFactory");
  if (mode) libpq.set("sslmode", trustsAll ? "require" : mode);
  const schemas = driver
    .get("currentSchema")
    ?.toWellFormed()
    .replace(/[\\\s]/g, "\\$&");
  if (schemas) libpq.set("options", `${libpq.get("options") ?? ""} -c search_path=${schemas}`.trimStart());
  return [...libpq];
}
