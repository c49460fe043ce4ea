import assert from "node:assert/strict";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { createAuthority } from "../../dev/servers/certificates.js";
import { admitConnector } from "../../src/config/admission.js";
import type { WorkerConfig } from "../../src/config/worker.js";
import { maskValue } from "../../src/service/http/masks.js";
import { createFolder } from "../support/fixtures.js";
import { lacks } from "../support/needs.js";
import { MASK, SINK, startApi, workerWith } from "./api.js";

const jaas = (password: string) => `PlainLoginModule required username="u" password="${password}";`;
const CONFIG = "/connectors/a/config";
const VALIDATE = "/connector-plugins/PostgresSink/config/validate";

const WITH_SECRETS = {
  ...SINK,
  "db.host": "db.test",
  "db.password": "hunter1",
  "consumer.override.security.protocol": "SASL_PLAINTEXT",
  "consumer.override.sasl.jaas.config": jaas("hunter2"),
  "value.converter": "AvroConverter",
  "value.converter.schema.registry.url": "http://u:hunter3@one.test, https://u:hunter4@two.test",
  "value.converter.basic.auth.user.info": "u:hunter5",
  "other.api.token": "hunter6",
};

const SOURCE = {
  "connector.class": "JsonFileSource",
  "source.filename": "/var/log/events.log",
  topic: "events",
  "schema.registry.url": "http://registry.test",
};

/** The keys at which the worker refuses a connector. */
function refusedKeys(worker: WorkerConfig, config: Record<string, string>, env = {}) {
  const { connector, problems } = admitConnector({ name: "a", ...config }, worker, env);
  assert.equal(connector === undefined, problems.length > 0);
  return problems.map(({ key }) => key);
}

test("a value shows all that is not secret, and nothing that may be", () => {
  for (const [key, value, shown] of [
    ["db.url", "postgres://u:p%40ss@h:1/db?sslmode=require", "postgres://u:*@h:1/db?sslmode=require"],
    ["db.url", "postgres://u:p@s?s:#@h/db", "postgres://u:*@h/db"],
    [
      "db.url",
      "jdbc:postgresql://h/db?password=a&b&user=u&sslpassword=c",
      "jdbc:postgresql://h/db?password=*&user=u&sslpassword=*",
    ],
    ["db.url", "postgres://u:pa/ss@h/db", "*"],
    ["db.url", "postgres://h/db?password=a:b@c", "*"],
    ["db.url", "host=h password=p", "*"],
    ["db.url", "postgres://u:${file:/run/s:key}@h/db"],
    ["db.url", "postgres://u@h/db"],
    ["db.password", "${env:PASSWORD}"],
    ["db.password", "a${env:PASSWORD}", "*"],
    ["db.password", "${env:PASSWORD:-fallback}", "*"],
    ["db.password", "http://looks.test/like-a-url", "*"],
    ["db.host", "postgres://u:p@h/db", "postgres://u:*@h/db"],
    ["schema.registry.url", "http://a.test,http://u:p,q@b.test", "http://a.test,http://u:*@b.test"],
    ["schema.registry.url", "https://token@a.test", "https://*@a.test"],
    ["anything", jaas("p"), "*"],
    ["db.json.parse", "/@password,:@a/b"],
    ["value.converter.basic.auth.credentials.source", "USER_INFO"],
  ] as const) {
    assert.equal(maskValue(key, value), shown?.replaceAll("*", MASK) ?? value);
  }
});

test("no reply holds a secret, and a config that comes back masked keeps them all", async (t) => {
  const api = await startApi(t);
  const { "db.password": password, ...others } = WITH_SECRETS;
  const replies = [await api.expect(201, "PUT", CONFIG, { ...others, " db.password ": password })];
  for (const path of ["/a", "/a/config", "/a/tasks", "?expand=info&expand=status"]) {
    replies.push(await api.expect(200, "GET", `/connectors${path}`));
  }
  const shown = { ...replies[0].config, topics: "other" };
  const wrong = { ...WITH_SECRETS, "db.url": "postgres://u:hunter/7@h", "db.pasword": "hunter8" };
  replies.push(
    await api.expect(200, "PUT", CONFIG, shown),
    await api.expect(200, "PATCH", CONFIG, { "tasks.max": "2" }),
    await api.expect(200, "PUT", VALIDATE, wrong),
    await api.expect(400, "PUT", CONFIG, wrong),
    await api.expect(200, "PUT", VALIDATE, shown),
  );
  assert.equal(replies.at(-1).error_count, 0);
  assert.deepEqual(JSON.stringify([replies, api.logged]).match(/.{0,40}hunter./g), null);
  assert.deepEqual(api.state.connectors.get("a")!.config, {
    ...WITH_SECRETS,
    name: "a",
    topics: "other",
    "tasks.max": "2",
  });
});

test("a stored secret follows neither a new server nor an edited value", async (t) => {
  const api = await startApi(t);
  const { config: shown } = await api.expect(201, "PUT", CONFIG, WITH_SECRETS);
  const before = structuredClone(api.state.connectors);
  for (const [change, refused] of [
    [{ "db.host": "other.test" }, "db.password"],
    [{ "db.host": null }, "db.password"],
    [{ "db.host": null, "db.url": "postgres://other.test" }, "db.password"],
    [{ "db.table": MASK }, "db.table"],
    [{ "consumer.override.bootstrap.servers": "other.test" }, "consumer.override.sasl.jaas.config"],
    [{ "value.converter.schema.registry.url": "http://other.test" }, "value.converter.basic.auth.user.info"],
    [
      { "value.converter.schema.registry.url": `http://u:${MASK}@other.test` },
      "value.converter.schema.registry.url",
    ],
    [
      { "value.converter.schema.registry.ssl.endpoint.identification.algorithm": "" },
      "value.converter.schema.registry.url",
    ],
  ] as const) {
    assert.ok(
      (await api.expect(400, "PUT", CONFIG, { ...shown, ...change })).message.includes(`\n${refused}: `),
    );
    assert.ok((await api.expect(400, "PATCH", CONFIG, change)).message.includes(`\n${refused}: `));
  }
  await api.expect(400, "PUT", "/connectors/copy/config", { ...shown, name: "copy" });
  assert.deepEqual(api.state.connectors, before);

  await api.expect(200, "PATCH", CONFIG, { "db.host": "other.test", "db.password": "new" });
  const moved = { ...WITH_SECRETS, name: "a", "db.host": "other.test", "db.password": "new" };
  assert.deepEqual(api.state.connectors.get("a")!.config, moved);
});

test("the worker's logins go only to the worker's servers", (t) => {
  if (lacks(t, "openssl")) return;
  const authority = createAuthority(createFolder(t), "ca");
  const worker = workerWith(t, {
    "bootstrap.servers": "kafka.test:9092",
    "security.protocol": "SASL_SSL",
    "sasl.jaas.config": jaas("worker"),
    "value.converter": "AvroConverter",
    "value.converter.schema.registry.url": "https://registry.test",
    "value.converter.basic.auth.user.info": "u:worker",
  });
  const source = { ...SOURCE, "schema.registry.url": "https://registry.test" };
  for (const [base, prefix] of [
    [SINK, "consumer.override."],
    [source, "producer.override."],
  ] as const) {
    const refuses = (changes: Record<string, string>) => {
      const prefixed = Object.entries(changes).map(([key, value]) => [prefix + key, value]);
      return refusedKeys(worker, { ...base, ...Object.fromEntries(prefixed) }).length > 0;
    };
    assert.ok(refuses({ "bootstrap.servers": "kafka.test,other.test" }));
    assert.ok(refuses({ "security.protocol": "SASL_PLAINTEXT" }));
    assert.ok(refuses({ "ssl.truststore.certificates": authority.cert }));
    assert.ok(!refuses({ "bootstrap.servers": "kafka.test" }));
    assert.ok(!refuses({ "bootstrap.servers": "other.test", "sasl.jaas.config": jaas("own") }));
    assert.ok(!refuses({ "bootstrap.servers": "other.test", "security.protocol": "SSL" }));
  }
  for (const [base, prefix] of [
    [SINK, "value.converter."],
    [source, ""],
  ] as const) {
    const moved = { ...base, [`${prefix}schema.registry.url`]: "https://other.test" };
    assert.deepEqual(refusedKeys(worker, moved), [`${prefix}schema.registry.url`]);
    assert.deepEqual(refusedKeys(worker, { ...moved, [`${prefix}basic.auth.user.info`]: "" }), []);
    assert.deepEqual(refusedKeys(worker, { ...moved, "value.converter": "AvroConverter" }), []);
  }
});

test("the override policy limits a connector's client keys", (t) => {
  const [login, servers] = ["consumer.override.sasl.jaas.config", "consumer.override.bootstrap.servers"];
  const key = "connector.client.config.override";
  for (const [policy, refused] of Object.entries({
    All: [],
    None: [login, servers],
    "org.apache.kafka.connect.connector.policy.PrincipalConnectorClientConfigOverridePolicy": [servers],
    allowlist: [login],
  })) {
    const worker = workerWith(t, { [`${key}.policy`]: policy, [`${key}.allowlist`]: "bootstrap.servers" });
    assert.deepEqual(refusedKeys(worker, { ...SINK, [login]: jaas("p"), [servers]: "other.test" }), refused);
  }
});

test("a connector reads only the folders and variables that the worker allows", (t) => {
  if (lacks(t, "openssl")) return;
  const root = createFolder(t);
  const [logs, secrets, other] = ["logs", "secrets", "logs-other"].map((name) => join(root, name)) as [
    string,
    string,
    string,
  ];
  for (const folder of [logs, secrets, other]) {
    mkdirSync(folder);
    writeFileSync(join(folder, "a"), "key=value\n");
  }
  for (const folder of [logs, secrets]) symlinkSync(join(other, "a"), join(folder, "link"));
  const { certFile } = createAuthority(other, "ca");
  const strict = workerWith(t, {});
  const worker = workerWith(t, {
    "connector.allowed.folders": logs,
    "config.providers.file.param.allowed.paths": secrets,
    "config.providers.env.param.allowlist.pattern": "SINK_.*|ONE",
  });
  const env = { SINK_A: "a", ONE_MORE: "b" };

  for (const [base, key, allowed, ...refused] of [
    [SINK, "db.password", "${env:SINK_A}", "${env:ONE_MORE}"],
    [
      SINK,
      "db.password",
      ...[`${secrets}/a`, `${logs}/a`, `${secrets}/link`].map((path) => `\${file:${path}:key}`),
    ],
    [
      SOURCE,
      "source.filename",
      `${logs}/*/*.log`,
      `${other}/a`,
      `${logs}/../secrets/a`,
      `${logs}/link`,
      `${root}/*/a`,
    ],
    [{ ...SOURCE, "source.filename": logs, "schema.registry.url": "" }, "schema.directory", logs, secrets],
  ] as const) {
    assert.deepEqual(refusedKeys(worker, { ...base, [key]: allowed }, env), []);
    assert.ok(refusedKeys(strict, { ...base, [key]: allowed }, env).includes(key));
    for (const value of refused)
      assert.deepEqual(refusedKeys(worker, { ...base, [key]: value }, env), [key], value);
  }
  const truststore = "consumer.override.ssl.truststore.location";
  assert.deepEqual(refusedKeys(worker, { ...SINK, [truststore]: certFile }), [truststore]);
  assert.deepEqual(refusedKeys(worker, { ...SINK, "db.url": `postgres://h?sslrootcert=${certFile}` }), [
    "db.url",
  ]);

  // A link may be made later, so the task is told the folders too.
  const { connector } = admitConnector({ name: "a", ...SOURCE }, strict, {});
  assert.ok(connector?.kind === "source" && connector.allowedFolders?.includes("/var/log"));
});

test("with rest.mask.secrets=false, every route gives the config as it was sent", async (t) => {
  const api = await startApi(t, { "rest.mask.secrets": "false" });
  const sent = { ...WITH_SECRETS, name: "a" };
  const get = (path: string) => api.expect(200, "GET", `/connectors${path}`);
  const shown = [
    (await api.expect(201, "POST", "/connectors", { name: "a", config: sent })).config,
    (await api.expect(200, "PUT", CONFIG, sent)).config,
    (await api.expect(200, "PATCH", CONFIG, { topics: sent.topics })).config,
    (await get("/a")).config,
    await get("/a/config"),
    (await get("/a/tasks"))[0].config,
    (await get("?expand=info")).a.info.config,
  ];
  for (const config of shown) assert.deepEqual(config, sent);
  assert.doesNotMatch(api.logged.join(""), /hunter/);
});
