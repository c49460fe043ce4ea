import assert from "node:assert/strict";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { createAuthority } from "../../dev/servers/certificates.js";
import { registerSchema, startRegistry } from "../../dev/servers/registry.js";
import { LOOPBACK } from "../../dev/servers/server.js";
import { registriesOf } from "../../src/config/sink.js";
import { catalogOf, verifySchemaSource } from "../../src/schemas/catalog.js";
import { Registry } from "../../src/schemas/registry.js";
import { assertRefused, load } from "../support/config.js";
import { createFolder, stopAfter } from "../support/fixtures.js";
import { lacks } from "../support/needs.js";
import { until } from "../support/wait.js";
import {
  assertFails,
  configured,
  createEncoder,
  define,
  eventOf,
  offer,
  record,
  registry,
  serve,
  settingsFor,
} from "./harness.js";

test("a converter needs a registry, and inherits the worker's only with the worker's converter", () => {
  const worker = {
    "value.converter": "io.confluent.connect.avro.AvroConverter",
    "value.converter.schema.registry.url": "http://a:1/, https://b/api/",
    "key.converter": "io.confluent.connect.json.JsonSchemaConverter",
  };
  assert.deepEqual(
    registriesOf(load({}, worker).sink)[0]!.servers.map(({ url }) => url),
    ["http://a:1", "https://b/api"],
  );
  assert.deepEqual(registriesOf(load({ "value.converter": "StringConverter" }, worker).sink), []);
  assertRefused(
    () => load({ "value.converter": "Avro" }, worker),
    "value.converter",
    /Set value.converter.schema.registry.url/,
  );
  assertRefused(
    () => load({ "db.json.parse": "/@id,$key" }, worker),
    "key.converter",
    /needs a Schema Registry/,
  );
  const refused = (key: string, value: string, text: RegExp) =>
    assertRefused(
      () => configured({ "schema.registry.url": "http://a", [key]: value }),
      `value.converter.${key}`,
      text,
    );
  refused("schema.registry.url", "registry:8081", /not an HTTP address/);
  refused("basic.auth.user.info", "s3cr", /no colon/);
  refused("basic.auth.credentials.source", "USER_INFO", /needs credentials/);
});

test("a schema is fetched once, however many ask, and nothing is ever registered", async () => {
  const { event, subject } = await define("int");
  registry.requests.length = 0;
  await Promise.all([1, 2, 3].map(() => offer(createEncoder(), event("1"))));
  await offer(createEncoder(), event("2"));
  assert.deepEqual(registry.requests, [`GET /subjects/${subject}/versions/1?deleted=true`]);
});

test("a flood of one unknown schema asks rarely, and registering it soon helps", async () => {
  const encoder = createEncoder();
  registry.requests.length = 0;
  for (let i = 0; i < 1000; i++) {
    assert.equal(
      await offer(encoder, eventOf("urn:late:1")),
      "the schema urn:late:1 is not in the Schema Registry. Register it under the subject urn:late, or correct its name: Penstock registers no schemas.",
    );
  }
  assert.ok(registry.requests.length < 50, `${registry.requests.length} requests`);
  await registerSchema(registry.url, "urn:late", '"int"');
  await until(async () => Buffer.isBuffer(await offer(encoder, eventOf("urn:late:1"))), "the new schema");
  assert.match(String(await offer(encoder, eventOf("urn:late:2"))), /not in the Schema Registry/);
});

test("the cache forgets the schema that was used longest ago", async (t) => {
  const url = await serve(t, (_, response) => response.end('{"schema":"\\"int\\""}'));
  const catalog = catalogOf({ kind: "registry", registry: settingsFor(url) });
  for (let id = 1; id <= 1001; id++) await catalog.load({ id, subject: "A" });
  assert.deepEqual(
    [1, 2].map((id) => catalog.recall({ id, subject: "A" }) !== undefined),
    [false, true],
  );
});

test("references are followed through each other, and each is fetched once", async () => {
  const refer = (...all: { subject: string }[]) => ({
    references: all.map(({ subject }) => ({ name: subject, subject, version: 1 })),
  });
  const unit = await define({ type: "enum", name: "Unit", namespace: "m", symbols: ["KG"] });
  const left = await define(record({ unit: "Unit" }, "m.Left"), refer(unit));
  const right = await define(record({ unit: "m.Unit" }, "Right"), refer(unit));
  const { encode, roundTrip } = await define(
    record({ a: "m.Left", b: "Right" }, "top.T"),
    refer(left, right),
  );
  const body = '{"a":{"unit":"KG"},"b":{"unit":"KG"}}';
  registry.requests.length = 0;
  await encode(body);
  assert.equal(registry.requests.length, 4);
  assert.equal(await roundTrip(body), body);
});

test("a subject stays one step of the URL", async () => {
  const encoder = createEncoder();
  await registerSchema(registry.url, "a/b?c#d %é", '"int"');
  registry.requests.length = 0;
  assert.ok(Buffer.isBuffer(await offer(encoder, eventOf("a/b?c#d %é:1"))));
  for (const subject of ["..", ".", "../schemas/ids", "a\\..\\b"]) {
    assert.match(String(await offer(encoder, eventOf(`${subject}:1`))), /not in the Schema Registry/);
  }
  assert.deepEqual(registry.requests, ["GET /subjects/a%2Fb%3Fc%23d%20%25%C3%A9/versions/1?deleted=true"]);
});

test("a registry that is down, failing or silent is an outage, and another instance stands in", async (t) => {
  const flaky = await stopAfter(t, startRegistry());
  await registerSchema(flaky.url, "A", '"int"');
  const client = new Registry(settingsFor(flaky.url));
  for (const status of [500, 503, 429]) {
    flaky.failWith = status;
    await assertFails(client.byId(1, "A"), "outage", new RegExp(`HTTP ${status}`));
  }
  flaky.failWith = undefined;
  await flaky.stop();
  await assertFails(client.byId(1, "A"), "outage", /ECONNREFUSED/);
  await assertFails(client.verify(), "outage", /ECONNREFUSED/);
  await verifySchemaSource({ kind: "registry", registry: settingsFor(flaky.url) });
  const { id } = await define("long");
  assert.equal((await new Registry(settingsFor(flaky.url, registry.url)).byId(id, "A")).avro?.kind, "long");
  await flaky.start();
  assert.equal((await client.byVersion("A", 1)).id, 1);

  const stalling = await serve(t, (_, response) => response.write("{"));
  const impatient = configured({ "schema.registry.url": stalling, "http.read.timeout.ms": "50" });
  await assertFails(new Registry(impatient).byId(1, "A"), "outage", /no answer within 50 ms/);
  const cutting = await serve(t, (_, response) => response.write("{", () => response.destroy()));
  await assertFails(new Registry(settingsFor(cutting)).byId(1, "A"), "outage", /cannot be reached/);
});

test("a URL that leads to no registry is a mistake, and makes no event bad", async (t) => {
  const page = await serve(t, (_, response) => response.end("<html>"));
  for (const url of [page, `${registry.url}/wrong`]) {
    await assertFails(
      new Registry(settingsFor(url)).byVersion("A", 1),
      "mistake",
      /Check schema.registry.url/,
    );
  }
  const secure = settingsFor(registry.url.replace("http", "https"));
  await assertFails(new Registry(secure).byId(1, "A"), "mistake", /does not speak TLS/);
});

test("credentials come from Confluent's keys or the URL, and wrong ones are a mistake", async (t) => {
  const { url } = await stopAfter(t, startRegistry({ login: "ann:s3cr@t:é" }));
  const withLogin = url.replace("//", `//ann:${encodeURIComponent("s3cr@t:é")}@`);
  await registerSchema(withLogin, "A", '"int"');
  const client = (keys: Record<string, string>) =>
    new Registry(configured({ "schema.registry.url": url, ...keys }));
  await client({ "basic.auth.credentials.source": "USER_INFO", "basic.auth.user.info": "ann:s3cr@t:é" }).byId(
    1,
    "A",
  );
  await client({ "schema.registry.basic.auth.user.info": "ann:s3cr@t:é" }).byId(1, "A");
  await client({ "schema.registry.url": withLogin }).byId(1, "A");
  await assertFails(client({}).byId(1, "A"), "mistake", /requires authentication/);
  await assertFails(
    client({ "schema.registry.url": withLogin.replace("ann", "bob") }).byId(1, "A"),
    "mistake",
    /refused/,
  );
  await assertFails(
    client({ "basic.auth.user.info": "ann:s3cr" }).verify(),
    "mistake",
    /refused the credentials/,
  );
});

test("TLS checks the registry's certificate and name, and shows ours", async (t) => {
  if (lacks(t, "openssl")) return;
  const authority = createAuthority(createFolder(t), "ca");
  const [{ cert, key }, ours] = [authority.issue("registry"), authority.issue("client")];
  const { url } = await stopAfter(
    t,
    startRegistry({ tls: { cert, key, ca: authority.cert, requestCert: true } }),
  );
  await registerSchema(url, "A", '"int"', {}, { ca: authority.cert, cert: ours.cert, key: ours.key });
  const trust = { "schema.registry.url": url, "schema.registry.ssl.truststore.location": authority.certFile };
  const mutual = { ...trust, "schema.registry.ssl.keystore.location": ours.storeFile };
  const misnamed = { ...mutual, "schema.registry.url": url.replace(LOOPBACK, "localhost") };
  const ask = (keys: Record<string, string>) => new Registry(configured(keys)).byId(1, "A");
  await ask(mutual);
  await ask({ ...misnamed, "schema.registry.ssl.endpoint.identification.algorithm": "" });
  await assertFails(ask({ "schema.registry.url": url }), "mistake", /unknown CA/);
  await assertFails(ask(misnamed), "mistake", /another host name/);
  await assertFails(ask(trust), "mistake", /wants a client certificate/);
});

test("a folder serves in place of a registry, and no subject leads out of it", async (t) => {
  const outer = createFolder(t);
  const path = join(outer, "schemas");
  mkdirSync(path);
  writeFileSync(join(outer, "Outside-1.avsc"), '"int"');
  writeFileSync(
    join(path, "User-2.avsc"),
    `\uFEFF${JSON.stringify(record({ home: "Address" }, "geo.User"))}`,
  );
  writeFileSync(join(path, "geo.Address.avsc"), JSON.stringify(record({ zip: "int" }, "geo.Address")));
  const schemas = { kind: "directory", path } as const;
  const encoder = createEncoder({ schemas, format: "json" });
  const outcome = async (name: string, body?: string) => String(await offer(encoder, eventOf(name, body)));

  assert.equal(await outcome("User:2", '{"home":{"zip":1}}'), '{"home":{"zip":1}}');
  assert.match(await outcome("User:1"), /has no file "User-1.avsc"/);
  for (const subject of ["../Outside", join(outer, "Outside"), "x".repeat(255)]) {
    assert.match(await outcome(`${subject}:1`), /has no file/);
  }
  const invalid: [string, RegExp][] = [
    ['{"type":', /not JSON/],
    ["", /not JSON/],
    ['"../Outside-1"', /not defined/],
    ['{"type":"array"}', /needs "items"/],
    ['["int",{"type":"int"}]', /lists a name twice/],
    ['[["int"]]', /union holds a union/],
    [JSON.stringify(record({ a: record({}) })), /R is defined twice/],
    ["[".repeat(100_000), /nests too deep/],
  ];
  for (const [index, [text, problem]] of invalid.entries()) {
    writeFileSync(join(path, `Bad-${index + 1}.avsc`), text);
    assert.match(await outcome(`Bad:${index + 1}`), new RegExp(`is not valid Avro: .*${problem.source}`));
  }
  rmSync(path, { recursive: true });
  await assertFails(outcome("User:3"), "mistake", /Check schema.directory/);
  await assertFails(verifySchemaSource(schemas), "mistake", /Check schema.directory/);
});
