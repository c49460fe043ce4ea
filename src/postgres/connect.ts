/** Opens a pg client with libpq's meaning of `sslmode`, which pg's own differs from. */
import type { ConnectionOptions } from "node:tls";
import pg from "pg";
import { joinAddress } from "../config/reading/address.js";
import type { DatabaseSettings } from "../config/database-settings.js";
import { InvalidValue } from "../config/reading/problems.js";
import { Failure, messageOf } from "../core/failure.js";
import { findTlsFault, type TlsFault } from "../core/tls-fault.js";
import { onAbort } from "../core/waiting.js";
import { BindingGuard } from "./channel-binding.js";
import { ServerError } from "./errors.js";
import { passwordIn } from "./password-file.js";

const KEEP_ALIVE_DELAY_MS = 30_000;

const UNKNOWN_DATABASE = "3D000";
const WRONG_PASSWORD = "28P01";

const CHECK_LOGIN = "Check db.database, db.username and db.password, or db.url.";
const CLIENT_CERTIFICATE =
  "Set sslcert and sslkey in db.url to this role's certificate from the server's CA, and its key.";
const TLS_REMEDIES: Record<TlsFault["kind"], string> = {
  untrusted: "Set sslrootcert in db.url to a PEM file with that CA's certificate.",
  misnamed: "Use a name from the certificate in db.url, or skip the check with sslmode=verify-ca.",
  unfit: "Renew the server's certificate, or correct this machine's clock.",
  "client-refused": CLIENT_CERTIFICATE,
  "no-agreement": "It must allow TLS 1.2 or later.",
};

class PasswordWanted extends Error {}

export function describeServer({ host, port }: DatabaseSettings): string {
  return `PostgreSQL at ${joinAddress(host, port)}`;
}

/** Whether to use TLS, for each attempt in turn. */
function attemptsFor({ sslMode, host, channelBinding }: DatabaseSettings): boolean[] {
  if (sslMode === "disable" || host.startsWith("/")) return [false];
  if (channelBinding === "require") return [true];
  if (sslMode === "allow") return [false, true];
  return sslMode === "prefer" ? [true, false] : [true];
}

function tlsOptions({ sslMode, tls }: DatabaseSettings): ConnectionOptions {
  if (sslMode === "verify-full") return { ...tls, rejectUnauthorized: true };
  // As in libpq, naming a root certificate turns its check on in the lesser modes too.
  const rejectUnauthorized = sslMode === "verify-ca" || tls.ca !== undefined;
  return { ...tls, rejectUnauthorized, checkServerIdentity: () => undefined };
}

function passwordOf(settings: DatabaseSettings): string {
  if (settings.password) return settings.password;
  if (settings.passwordFile === undefined) throw new PasswordWanted();
  return passwordIn(settings.passwordFile, settings);
}

function createClient(settings: DatabaseSettings, withTls: boolean): pg.Client {
  // pg's constructor fills every empty setting from a PG* variable, and has no switch against that.
  const { env } = process;
  process.env = {};
  try {
    return new pg.Client({
      host: settings.host,
      port: settings.port,
      database: settings.database,
      user: settings.user,
      // Given a function, pg never looks in ~/.pgpass.
      password: () => passwordOf(settings),
      enableChannelBinding: withTls && (settings.channelBinding ?? "disable") !== "disable",
      options: settings.options,
      application_name: settings.applicationName ?? "penstock",
      ssl: withTls && tlsOptions(settings),
      connectionTimeoutMillis: settings.connectTimeoutMs,
      keepAlive: settings.keepAlive ?? true,
      keepAliveInitialDelayMillis: settings.keepAliveIdleMs ?? KEEP_ALIVE_DELAY_MS,
    });
  } finally {
    process.env = env;
  }
}

/** To `host` alone. */
export async function connect(settings: DatabaseSettings, signal: AbortSignal): Promise<pg.Client> {
  const attempts = attemptsFor(settings);
  const failures: Failure[] = [];
  for (const withTls of attempts) {
    const client = createClient(settings, withTls);
    client.on("error", () => undefined); // Unheard, the event would end the thread.
    const guard = settings.channelBinding === "require" ? new BindingGuard(client, withTls) : undefined;
    let inHandshake = false;
    client.connection.once("sslconnect", () => {
      inHandshake = true;
      client.connection.stream.once("secureConnect", () => (inHandshake = false));
    });
    const forget = onAbort(signal, () => client.connection.stream.destroy());
    try {
      signal.throwIfAborted();
      await client.connect();
      guard?.confirm();
      return client;
    } catch (error) {
      client.connection.stream.destroy();
      signal.throwIfAborted();
      if (guard?.refusal) throw cannotBind(settings, guard.refusal);
      if (guard && offersNoTls(error)) throw cannotBind(settings, "it does not offer TLS");
      if (offersNoTls(error) && attempts.length > 1) continue;
      const failure = explain(error, settings, withTls);
      failures.push(failure);
      // As in libpq, the other way is tried after a refusal or a broken handshake, and after nothing else.
      if (failure.kind === "outage" && !(inHandshake && messageOf(error) !== "timeout expired")) break;
    } finally {
      forget();
    }
  }
  // The way that was cut short may be the right one, so the other's refusal proves nothing.
  const outage = failures.find((failure) => failure.kind === "outage");
  if (outage) throw outage;
  const messages = [...new Set(failures.map((failure) => failure.message))];
  const secondTry = ` Then, ${attempts[0] ? "without" : "with"} TLS: `;
  throw new Failure("mistake", messages.join(secondTry), { cause: failures[0]!.cause });
}

function cannotBind(settings: DatabaseSettings, reason: string): Failure {
  return new Failure(
    "mistake",
    `${describeServer(settings)} does not meet channel_binding=require: ${reason}. ` +
      "Use TLS and scram-sha-256 authentication, or replace channel_binding in db.url with sslmode=verify-full.",
  );
}

function offersNoTls(error: unknown): boolean {
  return messageOf(error).includes("does not support SSL");
}

function explain(error: unknown, settings: DatabaseSettings, withTls: boolean): Failure {
  const server = describeServer(settings);
  const mistake = (message: string): Failure => new Failure("mistake", message, { cause: error });
  if (error instanceof pg.DatabaseError) {
    const { kind, message } = new ServerError(error);
    const refusal = `Cannot log in to ${server}. ${message}`;
    const remedy = remedyFor(error, withTls) ?? (kind === "mistake" ? CHECK_LOGIN : undefined);
    return remedy ? mistake(`${refusal} ${remedy}`) : new Failure(kind, refusal, { cause: error });
  }
  if (error instanceof PasswordWanted) return mistake(`${server} asks for a password. Set db.password.`);
  if (error instanceof InvalidValue)
    return mistake(`${server} asks for a password. passfile: ${error.message} ${error.remedy}`);
  if (offersNoTls(error)) {
    return mistake(
      `${server} does not offer TLS, which sslmode=${settings.sslMode} demands. Turn on the server's ssl, or change sslmode in db.url.`,
    );
  }
  const fault = findTlsFault(error);
  if (fault) return mistake(`${server} ${fault.description}. ${TLS_REMEDIES[fault.kind]}`);
  return new Failure(
    "outage",
    `Cannot connect to ${server}: ${messageOf(error).trim()}. If the server is up, check db.host or db.url.`,
    { cause: error },
  );
}

/** PgBouncer has one code for all its errors, that of a broken connection, so words must tell them apart. */
function remedyFor({ code, message }: pg.DatabaseError, withTls: boolean): string | undefined {
  if (code === UNKNOWN_DATABASE || message.startsWith("no such database")) {
    return "Create the database, or correct db.database or db.url.";
  }
  if (/client certificate|^certificate authentication failed/.test(message)) return CLIENT_CERTIFICATE;
  if (/pg_hba\.conf|^SSL required/.test(message)) {
    const orUseTls = withTls ? "" : ", or if the server takes only TLS, set sslmode=require in db.url";
    return `Allow this role, database and address in pg_hba.conf${orUseTls}.`;
  }
  if (
    code === WRONG_PASSWORD ||
    /^((password|SASL|"trust") authentication failed|no such user)/.test(message)
  ) {
    return "Check db.username and db.password, or db.url.";
  }
  return message.startsWith("unsupported startup parameter") ? "Take options out of db.url." : undefined;
}
