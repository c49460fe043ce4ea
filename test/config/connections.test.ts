import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { admitConnector } from "../../src/config/admission.js";
import { parseDatabaseUrl } from "../../src/config/database.js";
import { assertRefused, load } from "../support/config.js";
import { trials } from "../support/trials.js";

test("brokers may have a listener's prefix, an IPv6 address or no port", () => {
  assert.deepEqual(
    load({}, { "bootstrap.servers": "PLAINTEXT://a:1, SASL_SSL://[::1]:2,my_broker" }).sink.kafka.brokers,
    [
      { host: "a", port: 1 },
      { host: "::1", port: 2 },
      { host: "my_broker", port: 9092 },
    ],
  );
  for (const servers of ["a:1 b:2", "a:0", ":1", "[a]:1"]) {
    assertRefused(() => load({}, { "bootstrap.servers": servers }), "bootstrap.servers", /Broker 1/);
  }
});

const login = (jaas?: string, mechanism?: string) =>
  load({}, { "security.protocol": "sasl_plaintext", "sasl.mechanism": mechanism, "sasl.jaas.config": jaas })
    .sink.kafka;
const PLAIN = "org.apache.kafka.common.security.plain.PlainLoginModule required";
const SCRAM = "org.apache.kafka.common.security.scram.ScramLoginModule required";

test("a JAAS line gives the credentials, however it is quoted", () => {
  assert.deepEqual(login(`${PLAIN}\nusername="ann"\npassword="a; \\"b\\\\ username='x'";`).sasl, {
    mechanism: "plain",
    username: "ann",
    password: `a; "b\\ username='x'`,
  });
  const { sasl, tls } = login(`${SCRAM} password = 'p"w' username=ann ;`, "SCRAM-SHA-512");
  assert.deepEqual(
    [sasl, tls],
    [{ mechanism: "scram-sha-512", username: "ann", password: 'p"w' }, undefined],
  );
});

test("credentials that cannot work are refused", () => {
  const scram = `${SCRAM} username="a" password="b";`;
  assertRefused(() => login(), "security.protocol", /needs credentials/);
  assertRefused(() => login(scram), "sasl.jaas.config", /SCRAM-SHA-256 or/);
  assertRefused(() => login(scram, "PLAIN"), "sasl.mechanism", /does not fit/);
  assertRefused(() => login(scram, "GSSAPI"), "sasl.mechanism", /not supported/);
  assertRefused(() => login(`${PLAIN} username="a";`), "sasl.jaas.config", /no password/);
  assertRefused(() => login(`${PLAIN} username="a" password="b"c";`), "sasl.jaas.config", /not a JAAS/);
  assertRefused(
    () => login("a.Krb5LoginModule required;"),
    "sasl.jaas.config",
    /login module is not supported/,
  );
});

test("db.host is a name, an address or a socket's folder", () => {
  const cases = {
    db: ["db", 5432],
    "db:6432": ["db", 6432],
    "::1": ["::1", 5432],
    "[::1]:1": ["::1", 1],
    "/run/pg:2": ["/run/pg", 2],
  };
  for (const [written, expected] of Object.entries(cases)) {
    const { host, port } = load({ "db.host": written }).sink.database;
    assert.deepEqual([host, port], expected);
  }
});

test("a URL means what it does to libpq", () => {
  assert.deepEqual(
    parseDatabaseUrl(
      "postgresql://ann:a+b#c:d@[::1]:6432/my%20db?sslmode=require&connect_timeout=3&application_name=a+b&options=-c%20a%3Db",
    ),
    {
      host: "::1",
      port: 6432,
      database: "my db",
      user: "ann",
      password: "a+b#c:d",
      connectTimeoutMs: 3000,
      applicationName: "a+b",
      options: "-c a=b",
      sslMode: "require",
      tls: {},
    },
  );
  for (const url of [
    "postgres://ann@%2Frun%2Fpg:1",
    "postgres://ann@/?host=/run/pg&port=1",
    "postgres://x@y:2/z?host=/run/pg&port=1&user=ann&dbname=ann",
  ]) {
    const { host, port, user, database, sslMode } = parseDatabaseUrl(url);
    assert.deepEqual([host, port, user, database, sslMode], ["/run/pg", 1, "ann", "ann", "prefer"]);
  }
  assert.equal(parseDatabaseUrl("postgres://u@h/d?sslrootcert=system").sslMode, "verify-full");
  assert.equal(parseDatabaseUrl("postgres://u@h/d?ssl=true").sslMode, "require");
});

test("a provider's URL may name several hosts, and how to keep a connection alive", () => {
  const servers = (url: string) => {
    const first = parseDatabaseUrl(url);
    return [first, ...first.otherServers!].map(({ host, port }) => `${host} ${port}`);
  };
  assert.deepEqual(servers("postgres://u@a,[::1]:2,%2Frun:3/d"), ["a 5432", "::1 2", "/run 3"]);
  assert.deepEqual(servers("postgres://u@/d?host=a,b&port=7"), ["a 7", "b 7"]);
  const { keepAlive, keepAliveIdleMs } = parseDatabaseUrl(
    "postgres://u@h/d?gssencmode=disable&keepalives=0&keepalives_idle=5&keepalives_interval=2&keepalives_count=3&tcp_user_timeout=9000",
  );
  assert.deepEqual([keepAlive, keepAliveIdleMs], [false, 5000]);
});

test("a connector from the REST API may not use a password file, even in a folder that it may read", () => {
  const { worker } = load({}, { "config.providers.file.param.allowed.paths": "/secrets" });
  for (const keys of [
    {
      "connector.class": "PostgresSink",
      "db.table": "t",
      "db.url": "postgres://u@h/d?passfile=/secrets/pgpass",
    },
    {
      "connector.class": "io.confluent.connect.jdbc.JdbcSinkConnector",
      "connection.url": "jdbc:postgresql://h/d?passfile=/secrets/pgpass",
    },
  ]) {
    const { problems } = admitConnector({ name: "n", topics: "t", ...keys }, worker);
    assert.match(problems.map(({ message }) => message).join(), /may not use passfile/);
  }
});

test("any percent-encoded password survives a URL", () => {
  const password = fc.string({ unit: "grapheme", minLength: 1 });
  fc.assert(
    fc.property(
      password,
      (text) => parseDatabaseUrl(`postgres://u:${encodeURIComponent(text)}@h/d`).password === text,
    ),
    trials(1),
  );
});

test("a URL's mistake is named", () => {
  const cases = {
    "mysql://h/d": /not a PostgreSQL URL/,
    "postgres://a,b/d?port=1,2,3": /one for each/,
    "postgres://h/d?gssencmode=require": /GSSAPI encryption/,
    "postgres://h/d?channel_binding=yes": /channel_binding is not supported.*prefer/,
    "postgres://h/d?target_session_attrs=master": /read-write/,
    "postgres://h/d?keepalives_count=many": /keepalives_count is not a whole number/,
    "postgres://h/d?port=0": /port/,
    "postgres://h/d?ssl_mode=require": /ssl_mode is not supported\. Did you mean sslmode/,
    "postgres://h/d?sslmode=no-verify": /verify-full/,
    "postgres://h/d?sslmode=verify-ca": /sslrootcert/,
    "postgres://h/d?sslmode=require&sslrootcert=system": /anyone's certificate/,
    "postgres://h/d?sslcert=a": /both sslcert and sslkey/,
    "postgres://h/d?connect_timeout=3s": /seconds/,
    "postgres://u:a/b@h/d": /Percent-encode/,
  };
  for (const [url, text] of Object.entries(cases))
    assertRefused(() => parseDatabaseUrl(url), undefined, text);
});

test("db.password supplements a URL, but never contradicts one", () => {
  const withUrl = (url: string) =>
    load({ "db.url": url, "db.password": "p", "db.username": undefined, "db.database": undefined });
  assert.deepEqual(withUrl("postgres://u@h/d").sink.database, parseDatabaseUrl("postgres://u:p@h/d"));
  assertRefused(() => withUrl("postgres://u:q@h/d"), "db.password", /db\.url gives the password too/);
});
