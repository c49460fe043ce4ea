// One broker with a listener of each kind.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, before, test, type TestContext } from "node:test";
import { createAuthority } from "../../dev/servers/certificates.js";
import { type KafkaCluster, startKafka } from "../../dev/servers/kafka.js";
import { makeOwnedFolder, removeOwnedFolder } from "../../dev/support/owned.js";
import { startProxy } from "../../dev/servers/proxy.js";
import { freePort, LOOPBACK } from "../../dev/servers/server.js";
import { loadOneSink } from "../../src/cli/one-sink.js";
import { Cluster } from "../../src/kafka/cluster.js";
import { explainConnectionFailure } from "../../src/kafka/connection-failure.js";
import type { Address } from "../../src/kafka/socket.js";
import { allow } from "../support/acls.js";
import { stopAfter } from "../support/fixtures.js";
import { numbered, range } from "../support/messages.js";
import { fileNeeds } from "../support/needs.js";
import { runPenstock, type Settings } from "../support/penstock.js";
import { createSink, type Sink } from "../support/sink.js";
import { ACL_USERS, testAcls } from "./acl-cases.js";
import { OAUTH_LISTENERS, OAUTH_PROPERTIES, testOAuth } from "./oauth-cases.js";

await fileNeeds("real Kafka", "java", "openssl");

// The ligature is there because Kafka, unlike SCRAM's standard, does not normalise a password.
const PASSWORD = `hunter2 ä€ﬁ=;"\\'$`;
const MECHANISMS = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"];

const folder = makeOwnedFolder("certificates");
const authority = createAuthority(folder, "authority");
const stranger = createAuthority(folder, "stranger");
const TRUST = { "ssl.truststore.location": authority.certFile };
const TLS = { "security.protocol": "SSL", ...TRUST };
const MUTUAL = { ...TLS, "ssl.keystore.location": authority.issue("loader").storeFile };

let kafka: KafkaCluster;

const quoted = (text: string) => `"${text.replace(/["\\]/g, "\\$&")}"`;
const moduleFor = (mechanism: string) =>
  `org.apache.kafka.common.security.${mechanism === "PLAIN" ? "plain.Plain" : "scram.Scram"}LoginModule required`;

function login(mechanism: string, { tls = false, user = "loader", password = PASSWORD } = {}): Settings {
  return {
    ...(tls ? { "security.protocol": "SASL_SSL", ...TRUST } : { "security.protocol": "SASL_PLAINTEXT" }),
    "sasl.mechanism": mechanism,
    "sasl.jaas.config": `${moduleFor(mechanism)} username="${user}" password=${quoted(password)};`,
  };
}

const addressOf = (listener: string) => kafka.brokers[0]!.listeners[listener]!;
const at = (listener: string, settings: Settings = {}): Settings => ({
  "bootstrap.servers": addressOf(listener),
  ...settings,
});

before(async () => {
  process.env.LC_ALL = "C.UTF-8"; // Java decodes its arguments by the locale.
  const brokerPem = readFileSync(authority.issue("broker").storeFile, "utf8");
  const users = ["loader", "limited", ...ACL_USERS]
    .map((user) => `user_${user}=${quoted(PASSWORD)}`)
    .join(" ");
  const modules = ["sasl", "sasltls", "scram"].flatMap((listener) =>
    MECHANISMS.map((mechanism) => [
      `listener.name.${listener}.${mechanism.toLowerCase()}.sasl.jaas.config`,
      `${moduleFor(mechanism)} ${mechanism === "PLAIN" ? users : ""};`,
    ]),
  );
  kafka = await startKafka({
    listeners: {
      TLS: "SSL",
      MUTUAL: "SSL",
      MUTUAL12: "SSL",
      SASL: "SASL_PLAINTEXT",
      SASLTLS: "SASL_SSL",
      SCRAM: "SASL_PLAINTEXT",
      ASTRAY: "PLAINTEXT",
      ...OAUTH_LISTENERS,
    },
    advertised: { ASTRAY: `${LOOPBACK}:${await freePort()}` },
    properties: {
      "num.network.threads": 1,
      "broker.session.timeout.ms": 9000, // A restart waits this out.
      "ssl.keystore.type": "PEM",
      // An old Kafka takes a key without a password only in this way.
      "ssl.keystore.key": brokerPem,
      "ssl.keystore.certificate.chain": brokerPem,
      "ssl.truststore.type": "PEM",
      "ssl.truststore.location": authority.certFile,
      "listener.name.mutual.ssl.client.auth": "required",
      "listener.name.mutual12.ssl.client.auth": "required",
      "listener.name.mutual12.ssl.enabled.protocols": "TLSv1.2",
      "sasl.enabled.mechanisms": MECHANISMS.join(","),
      "listener.name.scram.sasl.enabled.mechanisms": "SCRAM-SHA-512",
      ...Object.fromEntries(modules),
      ...OAUTH_PROPERTIES,
      "super.users": "User:ANONYMOUS;User:loader;User:CN=loader",
    },
    authorizer: true,
    scramUsers: { loader: PASSWORD },
  });
});

after(async () => {
  await kafka?.stop();
  await removeOwnedFolder(folder);
});

const newSink = (t: TestContext) => createSink(t, { brokers: kafka.bootstrap });

/** The first thing that a task asks of Kafka. */
async function describeTopic(sink: Sink, settings: Settings): Promise<void> {
  const config = loadOneSink(sink.files(settings));
  const cluster = new Cluster(config.kafka);
  try {
    assert.equal((await cluster.routes(config.subscription)).length, 1);
  } finally {
    cluster.close();
  }
}

test("rows load over TLS, mutual TLS and each SASL mechanism, with an odd password", async (t) => {
  const sink = await newSink(t);
  const ways = [
    at("TLS", TLS),
    at("MUTUAL", MUTUAL),
    ...MECHANISMS.map((mechanism) => at("SASL", login(mechanism))),
    ...MECHANISMS.map((mechanism) => at("SASLTLS", login(mechanism, { tls: true }))),
  ];
  for (const [round, way] of ways.entries()) {
    await sink.produce(numbered(round * 100, round * 100 + 100));
    assert.doesNotMatch((await sink.load(way)).output, /hunter2|"level":"?(warn|40)/);
    assert.deepEqual(await sink.ids(), range(0, round * 100 + 100));
  }
});

test("each usual mistake ends the run with status 2, its cause and the key to change", async (t) => {
  const sink = await newSink(t);
  const wrong = { password: "hunter2, but wrong" };
  const byName = { ...TLS, "bootstrap.servers": addressOf("TLS").replace(LOOPBACK, "localhost") };
  const untrusted = { ...TLS, "ssl.keystore.location": stranger.issue("loader").storeFile };
  const mistakes: [Settings, RegExp][] = [
    [at("TLS"), /expects TLS\. Set security\.protocol=SSL/],
    [at("PLAINTEXT", TLS), /does not use TLS\. Set security\.protocol=PLAINTEXT/],
    [at("TLS", { "security.protocol": "SSL" }), /unknown CA.*ssl\.truststore\.location/],
    [byName, /another host name.*localhost.*ssl\.endpoint\.identification\.algorithm/],
    [at("MUTUAL", TLS), /client certificate.*ssl\.keystore\.location/],
    [at("MUTUAL", untrusted), /client certificate.*ssl\.keystore\.location/],
    [at("SCRAM"), /expects a SASL login\. Set security\.protocol=SASL_PLAINTEXT.*SCRAM-SHA-512/],
    [at("PLAINTEXT", login("PLAIN")), /takes no SASL login\. Set security\.protocol=PLAINTEXT/],
    [at("SCRAM", login("PLAIN")), /does not take PLAIN logins\. Set sasl\.mechanism to SCRAM-SHA-512\./],
    [at("SASL", login("SCRAM-SHA-256", wrong)), /refused the login of loader.*sasl\.jaas\.config/],
    [at("ASTRAY"), /cannot be reached.*sends clients there.*advertised\.listeners/],
  ];
  for (const [settings, complaint] of mistakes) {
    await t.test(`the run says: ${complaint.source}`, async (t) => {
      // The variable would switch off Node's checks of certificates, if we let it.
      const env = { NODE_TLS_REJECT_UNAUTHORIZED: "0" };
      const { code, output } = await runPenstock(t, ["run", ...sink.files(settings)], { env });
      assert.equal(code, 2, output);
      assert.match(output, complaint);
      assert.doesNotMatch(output, /hunter2|Trying again/);
    });
  }

  const variants: [Settings, RegExp][] = [
    [at("SASLTLS", login("PLAIN")), /expects TLS\. Set security\.protocol=SASL_SSL/],
    [at("SASL", login("PLAIN", { tls: true })), /does not use TLS\. Set security\.protocol=SASL_PLAINTEXT/],
    [at("SASLTLS", TLS), /expects a SASL login\. Set security\.protocol=SASL_SSL/],
    [at("TLS", login("SCRAM-SHA-512", { tls: true })), /takes no SASL login\. Set security\.protocol=SSL/],
    [at("TLS", { ...TLS, "ssl.truststore.location": stranger.certFile }), /unknown CA/],
    [at("MUTUAL", TLS), /client certificate/],
    [at("MUTUAL", untrusted), /client certificate/],
    [at("MUTUAL12", TLS), /client certificate/],
    [at("MUTUAL12", untrusted), /client certificate/],
    [at("SASL", login("PLAIN", wrong)), /refused the login/],
    [at("SASLTLS", login("SCRAM-SHA-512", { tls: true, user: "nobody" })), /refused the login of nobody/],
  ];
  for (const [settings, message] of variants) {
    // A broker's last words race with its hanging up, so once would prove little.
    await t.test(`every attempt says: ${message.source}`, async () => {
      for (let round = 0; round < 5; round++) {
        await assert.rejects(describeTopic(sink, settings), { kind: "mistake", message });
      }
    });
  }
  await describeTopic(sink, { ...byName, "ssl.endpoint.identification.algorithm": "" });
  await describeTopic(sink, at("MUTUAL12", MUTUAL));
});

test("a connection that is cut at any step, or refused, is an outage", async (t) => {
  const sink = await newSink(t);
  const ways: [string, Settings][] = [
    ["PLAINTEXT", {}],
    ["MUTUAL", MUTUAL],
    ["SASL", login("PLAIN")],
    ["SASLTLS", login("SCRAM-SHA-256", { tls: true })],
  ];
  for (const [listener, way] of ways) {
    for (const fault of ["cut", "cut-before-reply"] as const) {
      for (let step = 1, cut = true; cut; step++) {
        const proxy = await stopAfter(t, startProxy(addressOf(listener)));
        const settings = { ...way, "bootstrap.servers": proxy.address };
        let writes = 0;
        cut = false;
        void proxy.trigger(fault, () => ++writes === step).then(() => (cut = true));
        const failure = await describeTopic(sink, settings).catch((error) => error);
        assert.equal(failure?.kind, cut ? "outage" : undefined, `${listener}, step ${step}: ${failure}`);
        assert.ok(cut || step > 2);
        if (cut) continue;
        proxy.refuse();
        await assert.rejects(describeTopic(sink, settings), {
          kind: "outage",
          message: /bootstrap\.servers/,
        });
      }
    }
  }
});

test("a dead broker that is still advertised is an outage, unless it is all that a live one offers", async (t) => {
  const settings = loadOneSink((await newSink(t)).files()).kafka;
  const dead = { host: LOOPBACK, port: await freePort() };
  /** The bootstrap broker gives these answers in turn, and then stops. */
  async function kindAfter(...answers: Address[][]): Promise<string> {
    const failure = await explainConnectionFailure({
      error: new Error("refused"),
      stage: "connecting",
      address: dead,
      settings,
      askAdvertised: () =>
        answers[0] ? Promise.resolve(answers.shift()!) : Promise.reject(new Error("down")),
      signal: new AbortController().signal,
    });
    return failure.kind;
  }
  const both = [dead, ...settings.brokers];
  const kinds = await Promise.all([
    kindAfter(both, both, both),
    kindAfter([dead], both, both),
    kindAfter([dead], [dead]),
    kindAfter([dead], [dead], [dead]),
  ]);
  assert.deepEqual(kinds, ["outage", "outage", "outage", "mistake"]);
});

test("Read on the topic and on the group is enough, and each is asked for by name", async (t) => {
  const sink = await newSink(t);
  await sink.produce(numbered(0, 10));
  const limited = at("SASL", login("PLAIN", { user: "limited" }));
  const needs = [
    ["TOPIC", sink.topic, /Grant this user Read.* on the topic/],
    ["GROUP", sink.group, /Grant this user Read on the group/],
  ] as const;
  for (const [resourceType, resourceName, complaint] of needs) {
    const { code, output } = await sink.run(limited);
    assert.equal(code, 2, output);
    assert.match(output, complaint);
    await allow(kafka.bootstrap, "limited", "READ", resourceType, resourceName);
  }
  await sink.load(limited);
  assert.deepEqual(await sink.ids(), range(0, 10));
});

testAcls(
  () => kafka,
  (user) => at("SASL", login("PLAIN", { user })),
);
testOAuth(() => kafka, TRUST);

test("a run that starts while the broker is down waits for it", async (t) => {
  const sink = await newSink(t);
  await sink.produce(numbered(0, 10));
  await kafka.brokers[0]!.kill();
  const penstock = sink.start(at("SASLTLS", login("SCRAM-SHA-512", { tls: true })));
  await penstock.waitForLog(/Cannot talk to Kafka.*Trying again/);
  await kafka.brokers[0]!.start();
  await sink.untilRows(10);
  assert.deepEqual(await sink.ids(), range(0, 10));
});
