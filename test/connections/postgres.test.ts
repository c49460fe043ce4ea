// One server, with a role for each rule of pg_hba.conf.
import assert from "node:assert/strict";
import { chmodSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { createAuthority } from "../../dev/servers/certificates.js";
import { makeOwnedFolder, removeOwnedFolder, run } from "../../dev/support/owned.js";
import { type PostgresServer, startPostgres } from "../../dev/servers/postgres.js";
import { startProxy } from "../../dev/servers/proxy.js";
import { LOOPBACK } from "../../dev/servers/server.js";
import { parseDatabaseUrl } from "../../src/config/database.js";
import { SSL_MODES } from "../../src/config/database-settings.js";
import { Failure } from "../../src/core/failure.js";
import { Connection } from "../../src/postgres/connection.js";
import { cleanUp, stopAfter } from "../support/fixtures.js";
import { numbered, range } from "../support/messages.js";
import { fileNeeds, lacks } from "../support/needs.js";
import { createSink } from "../support/sink.js";
import { until } from "../support/wait.js";

await fileNeeds("openssl");

const PASSWORD = "hunter2 ä€ﬁ@/%";
const USES_TLS = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
const HBA = `
hostssl   all certified all cert
hostssl   all tls_only  all scram-sha-256
hostnossl all no_tls    all scram-sha-256
host      all trusted   all trust
host      all in_clear  all password
host      all either,postgres all scram-sha-256
`;

const folder = makeOwnedFolder("certificates");
const authority = createAuthority(folder, "authority");
const stranger = createAuthority(folder, "stranger");
const certified = authority.issue("certified");
const VERIFIED = { sslmode: "verify-full", sslrootcert: authority.certFile };

let server: PostgresServer;

const ask = (url: string, sql: string) =>
  Connection.using(parseDatabaseUrl(url), (db) => db.query<Record<string, unknown>>(sql));
const usesTls = async (url: string) => (await ask(url, USES_TLS))[0]!.ssl;

/** A parameter overrides the part of the URL that has its name. */
function urlOf(user: string, parameters: Record<string, string> = {}): string {
  const query = Object.entries({ password: PASSWORD, ...parameters })
    .map(([name, value]) => `${name}=${encodeURIComponent(value)}`)
    .join("&");
  return `postgres://${user}@${LOOPBACK}:${server.port}/postgres?${query}`;
}

before(async () => {
  const { cert, key } = authority.issue("server");
  server = await startPostgres({
    hba: HBA,
    files: {
      "server.crt": cert,
      "server.key": key,
      "root.crt": authority.cert,
      "postgresql.auto.conf": "ssl = on\nssl_ca_file = 'root.crt'\n",
    },
  });
  for (const role of ["certified", "tls_only", "no_tls", "either", "trusted", "in_clear"]) {
    await ask(server.url, `CREATE ROLE ${role} LOGIN SUPERUSER PASSWORD '${PASSWORD}'`);
  }
});

after(async () => {
  await server?.stop();
  await removeOwnedFolder(folder);
});

/** Demands the same outcome of Penstock and of libpq, and returns it. */
async function outcomeOf(url: string): Promise<string> {
  const ours = await usesTls(url).then(
    (ssl) => (ssl ? "tls" : "plain"),
    (error) => (error instanceof Failure && error.kind === "mistake" ? "refused" : String(error)),
  );
  const env = { PATH: process.env.PATH, HOME: folder };
  const { code, stdout } = await run("psql", ["-XAtw", "-c", USES_TLS, url], { env });
  assert.equal(ours, code !== 0 ? "refused" : stdout.trim() === "t" ? "tls" : "plain", url);
  return ours;
}

/** The outcomes from `disable` to `verify-full`. The last two always get a root certificate. */
async function outcomesOf(user: string, parameters: Record<string, string> = {}): Promise<string> {
  const outcomes = SSL_MODES.map((sslmode) =>
    outcomeOf(urlOf(user, { ...(sslmode.startsWith("verify") && VERIFIED), sslmode, ...parameters })),
  );
  return (await Promise.all(outcomes)).join(" ");
}

test("every sslmode does what it does in libpq", async (t) => {
  if (lacks(t, "psql")) return;
  assert.equal(await outcomesOf("either"), "plain plain tls tls tls tls");
  assert.equal(await outcomesOf("tls_only"), "refused tls tls tls tls tls");
  assert.equal(await outcomesOf("no_tls"), "plain plain plain refused refused refused");
  assert.equal(await outcomesOf("either", { host: "localhost" }), "plain plain tls tls tls refused");
  assert.equal(
    await outcomesOf("either", { sslrootcert: stranger.certFile }),
    "plain plain plain refused refused refused",
  );
  assert.equal(
    await outcomesOf("certified", { sslcert: certified.certFile, sslkey: certified.keyFile }),
    "refused tls tls tls tls tls",
  );
});

test("channel_binding does what it does in libpq", async (t) => {
  if (lacks(t, "psql")) return;
  const outcomes = async (channel_binding: string) => {
    const logins = [
      urlOf("either", { channel_binding }),
      urlOf("either", { channel_binding, sslmode: "disable" }),
      urlOf("no_tls", { channel_binding }),
      urlOf("trusted", { channel_binding }),
      urlOf("in_clear", { channel_binding }),
      urlOf("certified", { channel_binding, sslcert: certified.certFile, sslkey: certified.keyFile }),
    ];
    return (await Promise.all(logins.map(outcomeOf))).join(" ");
  };
  assert.equal(await outcomes("prefer"), "tls plain plain tls tls tls");
  assert.equal(await outcomes("require"), "tls refused refused refused refused refused");
});

test("with channel_binding=require, a server that asks for the password in clear text never gets it", async (t) => {
  const proxy = await stopAfter(t, startProxy(server.url));
  let wasSent = false;
  void proxy.trigger("cut", (bytes) => (wasSent ||= Buffer.from(bytes).includes("hunter2")));
  const login = { sslmode: "disable", port: String(proxy.port) };
  await assert.rejects(usesTls(urlOf("in_clear", { ...login, channel_binding: "require" })), /in clear text/);
  assert.equal(wasSent, false);
  await assert.rejects(usesTls(urlOf("in_clear", login)), { kind: "outage" });
  assert.equal(wasSent, true);
});

test("passfile is read as libpq reads it, for each login", async (t) => {
  if (lacks(t, "psql")) return;
  const passfile = join(folder, "passfile");
  const url = urlOf("either", { password: "", passfile });
  const files = {
    [`# *:*:*:*:no\nother:*:*:*:no\n*:1:*:*:no\n${LOOPBACK}:${server.port}:postgres:either:${PASSWORD}\r\n`]:
      "tls",
    [`*:*:*:\\either:\\${PASSWORD}:more`]: "tls",
    [`*:*:*:*:first\n*:*:*:*:${PASSWORD}`]: "refused",
    [`\\*:*:*:*:${PASSWORD}`]: "refused",
  };
  for (const [text, outcome] of Object.entries(files)) {
    writeFileSync(passfile, text, { mode: 0o600 });
    assert.equal(await outcomeOf(url), outcome, text);
  }
  assert.equal(await outcomeOf(urlOf("either", { passfile })), "tls");
  chmodSync(passfile, 0o644);
  await assert.rejects(usesTls(url), { kind: "mistake", message: /group or world access.*chmod 0600/ });
});

test("each usual mistake names its cause and the key to change", async () => {
  const identity = ({ certFile, keyFile }: typeof certified) => ({ sslcert: certFile, sslkey: keyFile });
  const mistakes: [string, RegExp][] = [
    [urlOf("either", { sslmode: "verify-full" }), /unknown CA.*sslrootcert/],
    [urlOf("tls_only", { sslrootcert: stranger.certFile }), /unknown CA.*sslrootcert.*Then, without TLS/],
    [urlOf("either", { ...VERIFIED, host: "localhost" }), /another host name.*localhost.*verify-ca/],
    [urlOf("tls_only", { sslmode: "disable" }), /pg_hba\.conf.*sslmode=require/],
    [urlOf("certified"), /client certificate.*sslcert and sslkey/],
    [urlOf("certified", { ...VERIFIED, ...identity(stranger.issue("certified")) }), /sslcert and sslkey/],
    [urlOf("certified", { ...VERIFIED, ...identity(authority.issue("other")) }), /sslcert and sslkey/],
    [urlOf("either", { password: "hunter2" }), /password authentication failed.*db\.password, or db\.url\.$/],
    [urlOf("either", { password: "" }), /asks for a password\. Set db\.password\.$/],
    [urlOf("either", { dbname: "absent" }), /"absent" does not exist.*db\.database/],
  ];
  for (const [url, complaint] of mistakes) {
    await assert.rejects(usesTls(url), (error: Failure) => {
      assert.match(error.message, complaint);
      assert.doesNotMatch(error.message, /hunter2/);
      return error.kind === "mistake";
    });
  }
});

test("rows load with a client certificate, and an unknown CA ends the run with status 2", async (t) => {
  const sink = await createSink(t, {
    serverUrl: server.url,
    sql: `CREATE FUNCTION uses_tls() RETURNS boolean LANGUAGE sql AS '${USES_TLS}';
          CREATE TABLE events (id bigint, encrypted boolean DEFAULT uses_tls())`,
  });
  await sink.produce(numbered(0, 100));
  const login = {
    dbname: sink.db.name,
    password: "",
    sslcert: certified.certFile,
    sslkey: certified.keyFile,
  };
  const { code, output } = await sink.run(
    { "db.url": urlOf("certified", { ...login, sslmode: "verify-full" }) },
    { env: { NODE_TLS_REJECT_UNAUTHORIZED: "0" } },
  );
  assert.equal(code, 2, output);
  assert.match(output, /unknown CA/);
  await sink.load({ "db.url": urlOf("certified", { ...login, ...VERIFIED }) });
  assert.deepEqual(await sink.ids(), range(0, 100));
  assert.equal(await sink.db.value("SELECT bool_and(encrypted) FROM events"), true);
});

test("nothing is taken from PG* variables or a password file", async (t) => {
  const passwordFile = join(folder, "pgpass");
  writeFileSync(passwordFile, `*:*:*:*:${PASSWORD}\n`, { mode: 0o600 });
  const variables = {
    PGPASSFILE: passwordFile,
    PGOPTIONS: "-c search_path=elsewhere",
    PGREPLICATION: "true",
    PGSSLNEGOTIATION: "direct",
    PGSSLMODE: "disable",
    PGAPPNAME: "other",
    PGBINARY: "1",
  };
  const earlier = process.env;
  cleanUp(t, () => (process.env = earlier));
  for (const password of [{}, { PGPASSWORD: PASSWORD }]) {
    process.env = { ...earlier, ...variables, ...password };
    await assert.rejects(usesTls(urlOf("either", { password: "" })), /asks for a password/);
  }
  const facts = `SELECT current_schema() AS schema, current_setting('application_name') AS name, (${USES_TLS})`;
  assert.deepEqual(await ask(urlOf("either"), facts), [{ schema: "public", name: "penstock", ssl: true }]);
});

test("a login that is cut at any step is an outage, even where the fallback is refused", async (t) => {
  for (let step = 1, cut = true; cut; step++) {
    const proxy = await stopAfter(t, startProxy(server.url));
    let writes = 0;
    cut = false;
    void proxy.trigger("cut", () => ++writes === step).then(() => (cut = true));
    const outcome = await usesTls(urlOf("tls_only", { port: String(proxy.port) })).catch(
      (error) => error.kind,
    );
    assert.ok(outcome === "outage" ? cut : outcome === true && step > 4, `step ${step}: ${String(outcome)}`);
    cut &&= outcome === "outage";
  }
});

test("prefer goes on without TLS after a broken handshake, and require does not", async (t) => {
  const proxy = await stopAfter(t, startProxy(server.url));
  const attempt = (sslmode: string) => {
    void proxy.trigger("cut", (bytes) => bytes[0] === 0x16);
    return usesTls(urlOf("either", { sslmode, port: String(proxy.port) }));
  };
  assert.equal(await attempt("prefer"), false);
  await assert.rejects(attempt("require"), { kind: "outage" });
});

test("a server without TLS serves only the modes that allow that", async (t) => {
  if (lacks(t, "psql")) return;
  await ask(server.url, "ALTER SYSTEM SET ssl = off");
  await ask(server.url, "SELECT pg_reload_conf()");
  await until(async () => (await usesTls(server.url)) === false, "the server to drop TLS");
  assert.equal(await outcomesOf("either"), "plain plain plain refused refused refused");
  await assert.rejects(usesTls(urlOf("either", { sslmode: "require" })), /does not offer TLS.*sslmode/);
  await assert.rejects(usesTls(urlOf("either", { password: "x" })), /^Error: Cannot log in(?!.*TLS)/);
});
