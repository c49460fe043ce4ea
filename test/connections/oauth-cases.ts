// OAUTHBEARER, on the broker of kafka.test.ts. Its OAUTH listeners demand the scope "kafka".
import assert from "node:assert/strict";
import { test, type TestContext } from "node:test";
import type { KafkaCluster } from "../../dev/servers/kafka.js";
import { startProxy } from "../../dev/servers/proxy.js";
import { startTokenEndpoint, type TokenEndpoint } from "../../dev/servers/token-endpoint.js";
import { loadWorker } from "../../src/config/load.js";
import { Cluster } from "../../src/kafka/cluster.js";
import { useMadeUpAwsKeys } from "../support/aws.js";
import { cleanUp, stopAfter } from "../support/fixtures.js";
import { numbered, range } from "../support/messages.js";
import { type Settings, writeProperties } from "../support/penstock.js";
import { createSink } from "../support/sink.js";
import { until } from "../support/wait.js";

const MODULE = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required";

export const OAUTH_LISTENERS = { OAUTH: "SASL_PLAINTEXT", OAUTHTLS: "SASL_SSL" } as const;

export const OAUTH_PROPERTIES = Object.fromEntries(
  ["oauth", "oauthtls"].flatMap((listener) => [
    [`listener.name.${listener}.sasl.enabled.mechanisms`, "OAUTHBEARER"],
    // With any limit, a session also ends when its token does.
    [`listener.name.${listener}.oauthbearer.connections.max.reauth.ms`, 3_600_000],
    [
      `listener.name.${listener}.oauthbearer.sasl.jaas.config`,
      `${MODULE} unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";`,
    ],
  ]),
);

export function testOAuth(broker: () => KafkaCluster, trust: Settings): void {
  const addressOf = (listener: string) => broker().brokers[0]!.listeners[listener]!;
  const overTls = () => ({
    "bootstrap.servers": addressOf("OAUTHTLS"),
    "security.protocol": "SASL_SSL",
    ...trust,
  });
  const newEndpoint = (t: TestContext) => stopAfter(t, startTokenEndpoint({ loader: "hunter2" }));
  const login = ({ url }: TokenEndpoint, options = 'clientSecret="hunter2" scope="kafka"') => ({
    "bootstrap.servers": addressOf("OAUTH"),
    "security.protocol": "SASL_PLAINTEXT",
    "sasl.mechanism": "OAUTHBEARER",
    "sasl.oauthbearer.token.endpoint.url": url,
    "sasl.jaas.config": `${MODULE} clientId="loader" ${options};`,
  });
  function connect(t: TestContext, keys: Settings) {
    const { kafka } = loadWorker(writeProperties(t, keys), {}).worker;
    const cluster = new Cluster(kafka);
    cleanUp(t, () => cluster.close());
    return { cluster, connection: () => cluster.connection(kafka.brokers[0]!, "quick") };
  }

  test("rows load with an OAuth token, which a task's connections share and no log shows", async (t) => {
    const endpoint = await newEndpoint(t);
    const sink = await createSink(t, { brokers: broker().bootstrap });
    await sink.produce(numbered(0, 100));
    const { output } = await sink.load(
      { ...login(endpoint), ...overTls() },
      { env: { PENSTOCK_LOG_LEVEL: "debug" } },
    );
    assert.deepEqual(await sink.ids(), range(0, 100));
    assert.equal(endpoint.issued.length, 1);
    assert.ok(!output.includes("hunter2") && !output.includes(endpoint.issued[0]!));
  });

  test("one connection outlives its tokens, as each re-authentication brings a new one", async (t) => {
    const endpoint = await newEndpoint(t);
    endpoint.lifetimeSeconds = 6;
    const { cluster, connection } = connect(t, login(endpoint));
    const first = connection();
    await until(async () => (await cluster.id()) && endpoint.issued.length >= 3, "a third token");
    assert.equal(first.closed, false);
  });

  test("extensions go to the broker along with the token", async (t) => {
    const endpoint = await newEndpoint(t);
    const proxy = await stopAfter(t, startProxy(addressOf("OAUTH")));
    let sent = "";
    void proxy.trigger("cut", (bytes) => ((sent += bytes.toString("latin1")), false)).catch(() => undefined);
    const options =
      'clientSecret="hunter2" scope="kafka" extension_logicalCluster="lkc-1" extension_identityPoolId=p';
    await connect(t, { ...login(endpoint, options), "bootstrap.servers": proxy.address }).cluster.id();
    const message = `n,,\x01auth=Bearer ${endpoint.issued[0]}\x01logicalCluster=lkc-1\x01identityPoolId=p\x01\x01`;
    assert.ok(sent.includes(message));
  });

  test("a refusal of the client or of its token is a mistake, and an endpoint that is down an outage", async (t) => {
    const endpoint = await newEndpoint(t);
    const fails = (keys: Settings, kind: string, message: RegExp) =>
      assert.rejects(connect(t, keys).cluster.id(), { kind, message });
    await fails(
      login(endpoint, 'clientSecret="wrong"'),
      "mistake",
      /token refused the client loader \(HTTP 401, invalid_client\)\. Check clientId/,
    );
    for (const tokens of [1, 2]) {
      const narrow = login(endpoint, 'clientSecret="hunter2" scope="other"');
      await fails(
        narrow,
        "mistake",
        /refused the token of the client loader: .*insufficient_scope.*Check scope/,
      );
      assert.equal(endpoint.issued.length, tokens, "a refused token is not sent again");
    }
    const elsewhere = { ...login(endpoint), "bootstrap.servers": addressOf("SCRAM") };
    await fails(
      elsewhere,
      "mistake",
      /does not take OAUTHBEARER logins\. Set sasl\.mechanism to SCRAM-SHA-512/,
    );
    await endpoint.stop();
    await fails(login(endpoint), "outage", /The token endpoint .* cannot be reached/);
  });

  // Only Amazon's brokers can accept such a token.
  test("the built program signs a token for AWS_MSK_IAM, and says that the broker refused it", async (t) => {
    useMadeUpAwsKeys(t, { AWS_REGION: "eu-west-1" });
    const sink = await createSink(t, { brokers: broker().bootstrap });
    const { code, output } = await sink.run({ ...overTls(), "sasl.mechanism": "AWS_MSK_IAM" });
    assert.equal(code, 2, output);
    assert.match(output, /refused the AWS IAM token: .*invalid_token.*kafka-cluster:Connect/);
    assert.doesNotMatch(output, /hunter2/);
  });
}
