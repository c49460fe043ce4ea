// Bearer tokens apart from Kafka: how they are got and renewed, and who may be sent them.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, type IncomingHttpHeaders, type ServerResponse } from "node:http";
import { test, type TestContext } from "node:test";
import { createAuthority } from "../../dev/servers/certificates.js";
import { freePort, LOOPBACK } from "../../dev/servers/server.js";
import { startTokenEndpoint } from "../../dev/servers/token-endpoint.js";
import { TokenCache } from "../../src/auth/token-cache.js";
import { admitConnector } from "../../src/config/admission.js";
import { loadConfiguration } from "../../src/config/load.js";
import { registriesOf } from "../../src/config/sink.js";
import { Registry } from "../../src/schemas/registry.js";
import { maskConfig, unmask } from "../../src/service/http/masks.js";
import { AWS_KEY_ID, useMadeUpAwsKeys } from "../support/aws.js";
import {
  assertRefused,
  folder,
  load,
  properties,
  said,
  save,
  type Settings,
  SINK,
} from "../support/config.js";
import { cleanUp, stopAfter } from "../support/fixtures.js";
import { lacks } from "../support/needs.js";
import { until } from "../support/wait.js";

const URL_KEY = "sasl.oauthbearer.token.endpoint.url";
const JAAS = "sasl.jaas.config";
const jaas = (options = 'clientId="a" clientSecret="hunter2"') =>
  `OAuthBearerLoginModule required ${options};`;
const oauth = (url: string, options?: string) => ({
  "security.protocol": "SASL_SSL",
  "sasl.mechanism": "OAUTHBEARER",
  [URL_KEY]: url,
  [JAAS]: jaas(options),
});
const AWS = { "security.protocol": "SASL_SSL", "sasl.mechanism": "AWS_MSK_IAM" };
const prefixed = (prefix: string, keys: Settings) =>
  Object.fromEntries(Object.entries(keys).map(([key, value]) => [prefix + key, value!]));
const avro = (keys: Settings) => ({
  "value.converter": "AvroConverter",
  ...prefixed("value.converter.", keys),
});
const bearer = (url: string) => ({
  "bearer.auth.issuer.endpoint.url": url,
  "bearer.auth.client.id": "a",
  "bearer.auth.client.secret": "hunter2",
});

const newEndpoint = (t: TestContext) => stopAfter(t, startTokenEndpoint({ a: "hunter2", b: "x%2By" }));

function tokensOf(worker: Settings): TokenCache {
  const { sasl } = load({}, worker).worker.kafka;
  assert.ok(sasl?.mechanism === "oauthbearer");
  return TokenCache.of(sasl.source);
}

/** Returns the way to move the clock on. */
function mockClock(t: TestContext) {
  const now = Date.now.bind(Date);
  let aheadMs = 0;
  t.mock.method(Date, "now", () => now() + aheadMs);
  return (seconds: number) => (aheadMs += 1000 * seconds);
}

test("a token is shared, renewed at half its life, and used to its end while the endpoint fails", async (t) => {
  const endpoint = await newEndpoint(t);
  const tokens = tokensOf(oauth(endpoint.url));
  const advance = mockClock(t);
  const [first, shared] = await Promise.all([tokens.get(), tokensOf(oauth(endpoint.url)).get()]);
  advance(1700);
  assert.deepEqual([shared, await tokens.get(), endpoint.requestCount], [first, first, 1]);
  advance(200);
  const second = await until(
    async () => (await tokens.get()) === endpoint.issued[1] && endpoint.issued[1],
    "renewal",
  );

  advance(1900);
  let held: ServerResponse | undefined;
  endpoint.intercept = (response) => (held = response);
  assert.equal(await tokens.get(), second);
  (await until(() => held, "the request")).writeHead(503).end();
  endpoint.intercept = (response) => response.writeHead(503).end();
  assert.equal(await tokens.get(), second);
  advance(1800);
  await assert.rejects(tokens.get(), { kind: "outage", message: /answers HTTP 503/ });
  endpoint.intercept = undefined;
  assert.equal(await until(() => tokens.get(), "a token"), endpoint.issued[2]);
});

test("without expires_in, a token's own claim tells when it ends", async (t) => {
  const endpoint = await newEndpoint(t);
  const advance = mockClock(t);
  const claims = Buffer.from(JSON.stringify({ exp: Date.now() / 1000 + 1000 })).toString("base64url");
  endpoint.intercept = (response) => response.end(JSON.stringify({ access_token: `e30.${claims}.x` }));
  for (const [seconds, requests] of [
    [0, 1],
    [400, 1],
    [700, 2],
  ] as const) {
    advance(seconds);
    await tokensOf(oauth(endpoint.url)).get();
    assert.equal(endpoint.requestCount, requests);
  }
});

test("an endpoint's odd answer is named without its text, and a redirect is not followed", async (t) => {
  const [endpoint, other] = [await newEndpoint(t), await newEndpoint(t)];
  const answers: [number, string, string, RegExp][] = [
    [307, "", "mistake", /gives no access token \(HTTP 307\)\. Check sasl\.oauthbearer/],
    [200, "<html>hunter2", "mistake", /gives no access token/],
    [200, '{"access_token":"hunter2\\u0001a=b"}', "mistake", /gives no access token/],
    [
      400,
      '{"error":"hunter2","error_description":"hunter2"}',
      "mistake",
      /refused the client a \(HTTP 400\)/,
    ],
    [429, "", "outage", /HTTP 429/],
    [200, "x".repeat(2 << 20), "outage", /larger than 1 MiB/],
  ];
  for (const [index, [status, body, kind, message]] of answers.entries()) {
    endpoint.intercept = (response) => response.writeHead(status, { location: other.url }).end(body);
    const asking = tokensOf(oauth(`${endpoint.url}?hunter2=${index}`)).get();
    await assert.rejects(asking, { kind, message });
    await assert.rejects(asking, (error: Error) => !error.message.includes("hunter2"));
  }
  assert.equal(other.requestCount, 0);
});

test("the secret is URL-encoded only on request", async (t) => {
  const keys = oauth((await newEndpoint(t)).url, 'clientId="b" clientSecret="x+y"');
  await assert.rejects(tokensOf(keys).get(), /invalid_client/);
  assert.ok(await tokensOf({ ...keys, "sasl.oauthbearer.header.urlencode": "true" }).get());
});

test("an endpoint must prove itself before it gets the secret", async (t) => {
  if (lacks(t, "openssl")) return;
  const authority = createAuthority(folder, "issuer");
  const endpoint = await stopAfter(t, startTokenEndpoint({ a: "hunter2" }, authority.issue("endpoint")));
  await assert.rejects(tokensOf(oauth(endpoint.url)).get(), {
    kind: "mistake",
    message: /unknown CA.*ssl\.truststore\.location/,
  });
  assert.equal(endpoint.requestCount, 0);
  const options = `clientId="a" clientSecret="hunter2" ssl.truststore.location="${authority.certFile}"`;
  assert.equal(await tokensOf(oauth(endpoint.url, options)).get(), endpoint.issued[0]);
});

test("AWS's signer signs for the brokers' region, with the process's keys or a profile's", async (t) => {
  const profiles = save("[other]\naws_access_key_id=AKIAMADEUPPROFILE000\naws_secret_access_key=hunter2\n");
  useMadeUpAwsKeys(t, { AWS_SHARED_CREDENTIALS_FILE: profiles });
  const profile = { [JAAS]: 'software.amazon.msk.auth.iam.IAMLoginModule required awsProfileName="other";' };
  for (const [broker, keys, keyId, region] of [
    ["boot-a.c1.kafka-serverless.eu-west-1.amazonaws.com", {}, AWS_KEY_ID, "eu-west-1"],
    ["b-1.a.b.c2.kafka.us-east-2.amazonaws.com", profile, "AKIAMADEUPPROFILE000", "us-east-2"],
  ] as const) {
    // Signing is arithmetic. No connection is made.
    const token = await tokensOf({ ...AWS, ...keys, "bootstrap.servers": `${broker}:9098` }).get();
    const { searchParams } = new URL(Buffer.from(token, "base64url").toString());
    assert.equal(searchParams.get("Action"), "kafka-cluster:Connect");
    assert.match(
      searchParams.get("X-Amz-Credential")!,
      new RegExp(`^${keyId}/\\d{8}/${region}/kafka-cluster/`),
    );
  }
  await assert.rejects(tokensOf(AWS).get(), { kind: "mistake", message: /Set the variable AWS_REGION/ });
});

/** A registry that notes each request's headers. */
async function startListener(t: TestContext) {
  const state = { url: `http://${LOOPBACK}:${await freePort()}`, status: 200, location: "" };
  const heard: IncomingHttpHeaders[] = [];
  const server = createServer(({ headers }, response) => {
    heard.push(headers);
    response.writeHead(state.status, { location: state.location }).end("[]");
  });
  await once(server.listen(Number(new URL(state.url).port), LOOPBACK), "listening");
  cleanUp(t, () => server.close());
  return Object.assign(state, { heard });
}

test("the registry gets its token and Confluent's headers, and a redirect's target gets neither", async (t) => {
  const [endpoint, registry, other] = [await newEndpoint(t), await startListener(t), await startListener(t)];
  const ask = (keys: Settings) =>
    new Registry(
      registriesOf(load(avro({ "schema.registry.url": registry.url, ...keys })).sink)[0]!,
    ).verify();
  const credentials = ({ heard }: typeof registry) =>
    ["authorization", "target-sr-cluster", "confluent-identity-pool-id"].map((name) => heard.at(-1)![name]);
  const keys = {
    ...bearer(endpoint.url),
    "bearer.auth.logical.cluster": "lsrc-1",
    "bearer.auth.identity.pool.id": "p",
  };

  await ask({ "bearer.auth.token": "fixed" });
  assert.deepEqual(credentials(registry), ["Bearer fixed", undefined, undefined]);
  await ask(keys);
  assert.deepEqual(credentials(registry), [`Bearer ${endpoint.issued[0]}`, "lsrc-1", "p"]);

  registry.status = 401;
  await assert.rejects(ask(keys), { kind: "mistake", message: /refused the token .* the bearer\.auth keys/ });
  Object.assign(registry, { status: 307, location: other.url });
  await ask(keys);
  assert.deepEqual(credentials(registry), [`Bearer ${endpoint.issued[1]}`, "lsrc-1", "p"]);
  assert.deepEqual(credentials(other), [undefined, undefined, undefined]);
  await assert.rejects(
    ask({ ...keys, "bearer.auth.client.secret": "wrong" }),
    /Check bearer\.auth\.client\.id/,
  );
});

test("token settings that cannot work are refused at their key", () => {
  const good = oauth("https://issuer.test/token");
  const aws = (options: string) => ({ ...AWS, [JAAS]: `IAMLoginModule required ${options};` });
  const registry = (keys: Settings) => avro({ "schema.registry.url": "https://registry.test", ...keys });
  const cases: [Settings, string, RegExp][] = [
    [{ ...good, [URL_KEY]: undefined }, "sasl.mechanism", /needs a token endpoint/],
    [{ ...good, [URL_KEY]: "file:///run/token" }, URL_KEY, /not the HTTP address/],
    [{ ...good, [JAAS]: jaas('clientId="a"') }, JAAS, /no clientSecret/],
    [{ ...good, [JAAS]: jaas('clientId=a clientSecret=b extension_auth="c"') }, JAAS, /not a valid SASL ext/],
    [{ ...good, "sasl.mechanism": "PLAIN" }, "sasl.mechanism", /OAUTHBEARER for OAuthBearerLoginModule/],
    [{ ...AWS, "security.protocol": "SASL_PLAINTEXT" }, "security.protocol", /needs TLS/],
    [aws('awsRoleArn="r" awsRoleExternalId="e"'), JAAS, /awsRoleExternalId is not supported/],
  ];
  for (const [worker, key, text] of cases) assertRefused(() => load({}, worker), key, text);
  const sinkCases: [Settings, string, RegExp][] = [
    [{ "bearer.auth.client.secret": "s" }, "client.secret", /Set bearer\.auth\.client\.id and/],
    [{ "bearer.auth.token": "Bearer t" }, "token", /without the word Bearer/],
    [{ "bearer.auth.token": "t", "basic.auth.user.info": "u:p" }, "token", /only one of the two/],
  ];
  for (const [keys, key, text] of sinkCases)
    assertRefused(() => load(registry(keys)), `value.converter.bearer.auth.${key}`, text);
  assert.match(said(load({}, oauth("http://issuer.test/token"))), /^warn .*without TLS/m);
});

/** The keys at which a worker refuses a sink that comes through REST, less their prefix. */
function refusedKeys(worker: Settings, keys: Settings, prefix = "consumer.override.", base: Settings = SINK) {
  const config = { ...base, ...prefixed(prefix, keys) } as Record<string, string>;
  const { problems } = admitConnector(config, load({}, worker).worker, {});
  return problems.map(({ key }) => key!.replace(prefix, ""));
}

const SOURCE = {
  name: "a",
  "connector.class": "JsonFileSource",
  "source.filename": "/var/log/events.log",
  "source.format": "json",
  topic: "events",
};

test("a connector made through REST chooses no token endpoint, and keeps the node's tokens at home", () => {
  const worker = oauth("https://issuer.test/token");
  const own = { [JAAS]: jaas('clientId="own" clientSecret="own"') };
  const moved = { "bootstrap.servers": "other.test" };
  const password = { "sasl.mechanism": "PLAIN", [JAAS]: "PlainLoginModule required username=u password=p;" };
  const cases: [Settings, Settings, string[]][] = [
    [worker, { [URL_KEY]: "https://other.test" }, [URL_KEY]],
    [worker, { ...own, [URL_KEY]: "https://other.test" }, [URL_KEY]],
    [{}, worker, [URL_KEY]],
    [worker, moved, ["bootstrap.servers"]],
    [worker, { "security.protocol": "SASL_PLAINTEXT" }, ["security.protocol"]],
    [worker, { ...own, ...moved, [URL_KEY]: worker[URL_KEY] }, []],
    [AWS, { [JAAS]: "IAMLoginModule required;" }, []],
    [AWS, moved, ["bootstrap.servers"]],
    [AWS, { ...moved, [JAAS]: "IAMLoginModule required;" }, ["bootstrap.servers"]],
    [AWS, { "ssl.endpoint.identification.algorithm": "" }, ["ssl.endpoint.identification.algorithm"]],
    [AWS, { [JAAS]: "IAMLoginModule required awsProfileName=admin;" }, [JAAS]],
    [{}, AWS, ["security.protocol", "sasl.mechanism"]],
    [AWS, { ...moved, ...password }, []],
  ];
  for (const [workers, keys, refused] of cases) {
    assert.deepEqual(refusedKeys(workers, keys), refused, JSON.stringify(keys));
    assert.deepEqual(refusedKeys(workers, keys, "producer.override.", SOURCE), refused, JSON.stringify(keys));
  }
});

test("nor can it have the registry's token or client secret sent elsewhere", () => {
  const [url, issuer] = ["schema.registry.url", "bearer.auth.issuer.endpoint.url"];
  const client = bearer("https://issuer.test/token");
  const source = { ...SOURCE, "source.schema": "Event:1" };
  for (const [prefix, base] of [
    ["value.converter.", SINK],
    ["", source],
  ] as const) {
    const refused = (workers: Settings, keys: Settings) =>
      refusedKeys(avro({ [url]: "https://registry.test", ...workers }), keys, prefix, base);
    const moved = { [url]: "https://other.test" };
    assert.deepEqual(refused(client, moved), [url]);
    assert.deepEqual(refused({ "bearer.auth.token": "hunter2" }, moved), [url]);
    assert.deepEqual(refused(client, bearer("https://other.test")), [issuer]);
    assert.deepEqual(refused({}, client), [issuer]);
    assert.deepEqual(refused(client, { ...moved, ...client }), []);
    assert.deepEqual(refused(client, { ...moved, "bearer.auth.client.secret": "" }), []);
  }
});

test("tokens and client secrets are masked, and a stored one does not follow a new endpoint", () => {
  const stored = {
    ...prefixed("consumer.override.", oauth("https://issuer.test/token")),
    ...avro({ ...bearer("https://issuer.test/token"), "bearer.auth.token": "hunter2" }),
  };
  const shown = maskConfig(stored);
  assert.doesNotMatch(JSON.stringify(shown), /hunter2/);
  assert.deepEqual(unmask(shown, stored), { config: stored, faults: new Map() });
  const { faults } = unmask({ ...shown, [`consumer.override.${URL_KEY}`]: "https://other.test" }, stored);
  assert.deepEqual([...faults.keys()], [`consumer.override.${JAAS}`]);
});

test("the manual's examples for OAuth and managed Kafka load without a remark", (t) => {
  if (lacks(t, "openssl")) return;
  const authority = createAuthority(folder, "aiven");
  const page = readFileSync(new URL("../../docs/connections.md", import.meta.url), "utf8");
  const section = page.slice(page.indexOf("### OAuth"), page.indexOf("\n## PostgreSQL"));
  const ways = [...section.matchAll(/```properties\n(.*?)```/gs)].map(([, example]) => {
    const text = example!
      .replace("/etc/penstock/ca.pem", authority.certFile)
      .replace("/etc/penstock/service.pem", authority.storeFile);
    const env = Object.fromEntries([...text.matchAll(/\$\{env:(\w+)/g)].map(([, name]) => [name, "a;b=c"]));
    const { worker, notices } = loadConfiguration([save(text), save(properties(SINK))], env);
    assert.deepEqual(notices, []);
    return worker.kafka.sasl?.mechanism ?? Boolean(worker.kafka.tls?.key);
  });
  assert.deepEqual(ways, ["oauthbearer", "plain", "oauthbearer", "plain", true]);
});
