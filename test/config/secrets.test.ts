import assert from "node:assert/strict";
import { symlinkSync } from "node:fs";
import { test } from "node:test";
import { inspect } from "node:util";
import { loadConfiguration, loadWorker, validateConnector } from "../../src/config/load.js";
import { assertRefused, folder, load, properties, refusal, save, SINK } from "../support/config.js";

test("placeholders supply values, and what they supply is taken as it is", () => {
  const file = save("user = ann\npassword=a${env:B}$&\n");
  const changes = {
    "db.username": `\${file:${file}:user}`,
    "db.password": `\${file:${file}:password}`,
    "db.host": "${env:HOST}:${env:PORT}",
  };
  const { user, password, host, port } = load(changes, {}, { HOST: "db\n", PORT: "6432" }).sink.database;
  assert.deepEqual([user, password, host, port], ["ann", "a${env:B}$&", "db", 6432]);
});

test("a placeholder that cannot be filled is an error", () => {
  const cases = {
    "${env:ABSENT}": /ABSENT is not set/,
    "${env:constructor}": /is not set/,
    [`\${file:${folder}/absent:k}`]: /does not exist/,
    [`\${file:${save("a=b")}:k}`]: /has no key k/,
    "${file:/path}": /PATH:KEY/,
    "${vault:a:b}": /unknown provider/,
  };
  for (const [value, text] of Object.entries(cases)) {
    assertRefused(() => load({ "db.password": value }), "db.password", text);
  }
});

test("no problem or notice holds a password", () => {
  const errors = [
    { "db.url": "postgres://u:hunter2@h:port/d" },
    { "db.url": "postgres://u:12/hunter2@h/d" },
    { "db.url": "postgres://u:1/a?hunter2=b@h/d" },
    { "db.url": "postgres://h/d?password=a&hunter2=b" },
    { "db.url": "postgres://u:hunter2%@h/d" },
    { "db.url": "host=h password=hunter2" },
    { "db.host": "u:hunter2@h" },
    { "db.host": "postgres://h/d?pwd=hunter2" },
    { "db.pasword": "hunter2" },
    { "db.password": "${env:ABSENT:-hunter2}" },
    { "db.password": "${hunter2:x}" },
    { "db.delivery": "${env:SECRET}" },
    { topics: "${env:SECRET} x" },
    { "tasks.max": "1\ndb.password=hunter2" },
    { "consumer.override.sasl.jaas.config": 'PlainLoginModule required password="hunter2' },
    { "consumer.override.security.protocol": "SSL", "consumer.override.ssl.keystore.key": "hunter2" },
  ].map((changes) => refusal(() => load(changes, {}, { SECRET: "hunter2" })));
  for (const text of ['{"db.password": hunter2}', `${properties(SINK)}db.password=\nhunter2`]) {
    errors.push(refusal(() => loadConfiguration([save(text)], {})));
  }
  const { notices } = loadConfiguration(
    [save(`${properties(SINK)}db.password=hunter2\ndb.password="hunter2"\nhunter2==\nmy.key=hunter2`)],
    {},
  );
  assert.equal(notices.length, 4);
  assert.doesNotMatch(inspect([errors, notices], { depth: null }), /hunter2/);
});

test("a connector from a request reads only the variables and files that it is allowed", () => {
  const { worker } = loadWorker(save("client.id=${env:CLOSED}"), { CLOSED: "from-worker" });
  const [open, closed] = [save("k=open"), save("k=closed")];
  const link = `${folder}/link`;
  symlinkSync(closed, link);
  const access = {
    env: { OPEN: "ann", CLOSED: "no" },
    mayReadVariable: (name: string) => name === "OPEN",
    mayReadFile: (path: string) => path === open || path === link,
  };
  const validate = (changes: object) => validateConnector({ ...SINK, ...changes }, worker, access);

  const { connector } = validate({
    "db.username": "${env:OPEN}",
    "db.password": `\${file:${open}:k}`,
    "tasks.max": 2,
  });
  assert.ok(connector?.kind === "sink");
  assert.deepEqual(
    [connector.database.user, connector.database.password, connector.tasksMax, connector.kafka.clientId],
    ["ann", "open", 2, "from-worker"],
  );
  for (const changes of [
    { "db.password": "${env:CLOSED}" },
    { "db.password": `\${file:${closed}:k}` },
    { "db.password": `\${file:${link}:k}` },
    { "db.password": `\${file:${folder}/absent:k}` },
    { "db.url": `postgres://h?sslrootcert=${encodeURIComponent(closed)}` },
    { "consumer.override.ssl.truststore.location": closed },
  ]) {
    const result = validate(changes);
    assert.equal(result.connector, undefined);
    assert.match(result.problems[0]!.message, /off limits/);
  }
});
