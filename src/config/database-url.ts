import { resolve } from "node:path";
import { pairServers, splitServers } from "./database-hosts.js";
import { CHANNEL_BINDINGS, type DatabaseSettings, SESSION_TARGETS, SSL_MODES } from "./database-settings.js";
import { MAX_INT } from "./reading/keys.js";
import { certificatesIn, checkIdentity, privateKeyIn, readPemFile, type TlsMaterial } from "./reading/pem.js";
import { anyOf, InvalidValue, likelyMeant } from "./reading/problems.js";
import { type Access, allowedPath } from "./reading/secrets.js";

/** Providers put these into the URLs that they hand out, JDBC URLs too, under libpq's own names. */
export const PROVIDERS_PARAMETERS = [
  "passfile",
  "channel_binding",
  "gssencmode",
  "target_session_attrs",
  "keepalives",
  "keepalives_idle",
  "keepalives_interval",
  "keepalives_count",
  "tcp_user_timeout",
] as const;

export const URL_PARAMETERS = [
  "host",
  "port",
  "dbname",
  "user",
  "password",
  "sslmode",
  "sslrootcert",
  "sslcert",
  "sslkey",
  "sslpassword",
  "connect_timeout",
  "application_name",
  "options",
  ...PROVIDERS_PARAMETERS,
] as const;

type Parameters = Partial<Record<(typeof URL_PARAMETERS)[number], string>>;

/** Linux takes no more. */
const MOST_IDLE_SECONDS = 32_767;

const FORM = "Write postgres://user:password@host:5432/database.";
const ENCODE = "Percent-encode special characters in a password: / is %2F, ? is %3F, @ is %40 and % is %25.";

/** What a URL says. Parts that it leaves out are absent. Errors never quote it, as it may hold a password. */
export function readDatabaseUrl(url: string, access: Access): Partial<DatabaseSettings> {
  const given = parameters(url);
  if (oneOf(given, "gssencmode", ["disable", "prefer", "require"]) === "require") {
    throw new InvalidValue(
      "GSSAPI encryption, which gssencmode=require demands, is not supported.",
      "Remove it, and encrypt with sslmode=verify-full.",
    );
  }
  const settings: Partial<DatabaseSettings> = {
    ...pairServers(given.host, given.port),
    target: oneOf(given, "target_session_attrs", SESSION_TARGETS),
    database: given.dbname,
    user: given.user,
    password: given.password,
    passwordFile: passwordFile(given, access),
    channelBinding: oneOf(given, "channel_binding", CHANNEL_BINDINGS),
    connectTimeoutMs: connectTimeoutMs(given),
    ...keepAlive(given),
    applicationName: given.application_name,
    options: given.options,
    sslMode: sslMode(given),
    tls: given.sslmode === "disable" ? {} : tlsMaterial(given, access),
  };
  return Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined));
}

/** Splits as libpq does. The URL class would refuse `user@/db`, read + as a space, and end a password at #. */
function parameters(url: string): Parameters {
  const parts = /^(?:jdbc:)?postgres(?:ql)?:\/\/(?:([^/]*)@)?([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/i.exec(url);
  if (!parts) throw new InvalidValue("This is not a PostgreSQL URL.", FORM);
  const [, userInfo = "", server = "", dbname = "", query = ""] = parts;
  // A slash in the password ends the credentials early, and the rest of it would be logged as a database's name.
  if (dbname.includes("@")) throw new InvalidValue("The URL has an @ after a /.", ENCODE);

  const address = splitServers(server);
  if (!address) throw new InvalidValue("The URL's host or port is not valid.", `${FORM} ${ENCODE}`);
  const [user = "", password = ""] = splitAt(userInfo, ":");
  const found: Parameters = {};
  const written = { ...address, user, password, dbname };
  const pairs = query
    .split("&")
    .filter(Boolean)
    .map((pair) => (pair === "ssl=true" ? "sslmode=require" : pair));
  for (const [typed = "", value] of [
    ...Object.entries(written),
    ...pairs.map((pair) => splitAt(pair, "=")),
  ]) {
    const name = URL_PARAMETERS.find((known) => known === typed);
    if (!name || value === undefined) throw unknownParameter(typed, value, query);
    if (value !== "") found[name] = percentDecode(value);
  }
  return found;
}

function unknownParameter(name: string, value: string | undefined, query: string): InvalidValue {
  const meant = likelyMeant(name, URL_PARAMETERS);
  // After an unencoded ? or &, what looks like a name is a piece of a password.
  const mayBeSecret = value === undefined || /@|password=.*&/.test(query);
  return new InvalidValue(
    mayBeSecret
      ? "The URL has a parameter that is not supported."
      : `The URL's parameter ${name} is not supported.`,
    `${meant ? `Did you mean ${meant}=? ` : ""}Use only ${anyOf(URL_PARAMETERS)}.`,
  );
}

function splitAt(text: string, separator: string): string[] {
  const at = text.indexOf(separator);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + 1)];
}

function percentDecode(text: string): string {
  try {
    if (!text.includes("%00")) return decodeURIComponent(text);
  } catch {
    // Reported below, like a NUL.
  }
  throw new InvalidValue("The URL has a % that does not encode a character.", ENCODE);
}

function oneOf<Word extends string>(
  given: Parameters,
  name: keyof Parameters,
  words: readonly Word[],
): Word | undefined {
  const word = words.find((known) => known === given[name]);
  if (word !== undefined || given[name] === undefined) return word;
  throw new InvalidValue(`The URL's ${name} is not supported.`, `Use ${anyOf(words)}.`);
}

function wholeNumber(given: Parameters, name: keyof Parameters, remedy: string): number | undefined {
  const text = given[name];
  if (text === undefined) return undefined;
  if (/^-?\d+$/.test(text)) return Number(text);
  throw new InvalidValue(`The URL's ${name} is not a whole number.`, remedy);
}

function connectTimeoutMs(given: Parameters): number | undefined {
  const seconds = wholeNumber(given, "connect_timeout", "Give it in seconds.");
  if (seconds === undefined) return undefined;
  // To libpq, zero or less means no limit.
  return seconds > 0 ? Math.min(seconds * 1000, MAX_INT) : MAX_INT;
}

function keepAlive(given: Parameters): Partial<DatabaseSettings> {
  // Node cannot set these on a socket. Where libpq cannot, they have no effect either.
  wholeNumber(given, "keepalives_interval", "Give it in seconds.");
  wholeNumber(given, "keepalives_count", "Give a number of probes.");
  wholeNumber(given, "tcp_user_timeout", "Give it in milliseconds.");
  const isOn = wholeNumber(given, "keepalives", "Use 1 or 0.");
  const idleSeconds = wholeNumber(given, "keepalives_idle", "Give it in seconds.");
  return {
    keepAlive: isOn === undefined ? undefined : isOn !== 0,
    keepAliveIdleMs: idleSeconds && Math.min(Math.max(0, idleSeconds), MOST_IDLE_SECONDS) * 1000,
  };
}

/** Links are not resolved: where secrets are mounted, a rotation changes what they lead to. */
function passwordFile({ passfile }: Parameters, access: Access): string | undefined {
  if (passfile === undefined) return undefined;
  if (access.mayReadFile(resolve(passfile), "passwords")) return resolve(passfile);
  throw new InvalidValue(
    "A connector that is created through the REST API may not use passfile.",
    "Give it a password of its own, such as db.password=${file:PATH:KEY}.",
  );
}

function sslMode(given: Parameters): DatabaseSettings["sslMode"] | undefined {
  const { sslrootcert } = given;
  const mode = oneOf(given, "sslmode", SSL_MODES);
  const trustsPublicCas = sslrootcert === "system" || (mode === "verify-ca" && !sslrootcert);
  if (trustsPublicCas && mode && mode !== "verify-full") {
    throw new InvalidValue(
      `With the public CAs, sslmode=${mode} would accept anyone's certificate.`,
      "Use sslmode=verify-full, or name your own CA's file in sslrootcert.",
    );
  }
  if (trustsPublicCas) return "verify-full";
  // libpq verifies the chain under `require` whenever it has a root certificate.
  return mode === "require" && sslrootcert ? "verify-ca" : mode;
}

function tlsMaterial({ sslrootcert, sslcert, sslkey, sslpassword }: Parameters, access: Access): TlsMaterial {
  function read(name: string, path: string): string {
    try {
      const pem = readPemFile(allowedPath(path, access), name === "sslkey" ? "key" : "certificates");
      return name === "sslkey" ? privateKeyIn(pem) : certificatesIn(pem);
    } catch (error) {
      throw error instanceof InvalidValue
        ? new InvalidValue(`${name}: ${error.message}`, error.remedy)
        : error;
    }
  }

  const trust = sslrootcert && sslrootcert !== "system" ? { ca: read("sslrootcert", sslrootcert) } : {};
  if (!sslcert && !sslkey) return trust;
  if (!sslcert || !sslkey) {
    throw new InvalidValue(
      "A client's key and its certificate go together.",
      "Give both sslcert and sslkey.",
    );
  }
  const identity = {
    cert: read("sslcert", sslcert),
    key: read("sslkey", sslkey),
    ...(sslpassword === undefined ? {} : { passphrase: sslpassword }),
  };
  checkIdentity(identity, "sslpassword");
  return { ...trust, ...identity };
}
