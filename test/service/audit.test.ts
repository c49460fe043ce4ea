import assert from "node:assert/strict";
import { test } from "node:test";
import { createAuthority } from "../../dev/servers/certificates.js";
import { Refusal } from "../../src/service/connectors.js";
import { createFolder } from "../support/fixtures.js";
import { lacks } from "../support/needs.js";
import { connector, SINK, startApi } from "./api.js";

const changesIn = (logged: string[]) => logged.map((line) => JSON.parse(line)).filter(({ action }) => action);

test("every change is logged with its user, and no secret, repeat or refusal is", async (t) => {
  const api = await startApi(t, { "rest.basic.auth.users": "ops:login-secret" });
  const config = { ...SINK, "db.password": "first-secret" };
  const offsets = [{ partition: { kafka_topic: "events", kafka_partition: 0 }, offset: null }];
  const steps: [method: string, path: string, body: unknown, logged?: string][] = [
    ["POST", "", { name: "a", config }, "created the connector a"],
    ["POST", "", { name: "a", config }],
    ["PUT", "/a/config", config],
    ["PUT", "/a/config", { ...config, topics: "not legal" }],
    [
      "PUT",
      "/a/config",
      { ...config, "db.password": "next-secret" },
      "changed the connector a (db.password)",
    ],
    ["PATCH", "/a/config", { topics: "others" }, "changed the connector a (topics)"],
    ["PUT", "/a/pause", undefined, "paused the connector a"],
    ["PUT", "/a/resume", undefined, "resumed the connector a"],
    ["PUT", "/a/stop", undefined, "stopped the connector a"],
    ["POST", "/a/restart", undefined, "restarted the connector a"],
    ["POST", "/a/tasks/0/restart", undefined, "restarted the connector a (task 0)"],
    ["PATCH", "/a/offsets", { offsets }, "altered the offsets of the connector a"],
    ["DELETE", "/a/offsets", undefined, "reset the offsets of the connector a"],
    ["PUT", "/a/topics/reset", undefined, "reset the topics of the connector a"],
    ["DELETE", "/a", undefined, "deleted the connector a"],
    ["DELETE", "/a", undefined],
    ["PUT", "/a/config", config, "created the connector a"],
  ];
  for (const [method, path, body] of steps)
    await api.call(method, `/connectors${path}`, body, { auth: "ops:login-secret" });
  const changes = changesIn(api.logged);
  assert.deepEqual(
    changes.map(({ msg }) => msg),
    steps.flatMap(([, , , logged]) => (logged ? `The user ops at 127.0.0.1 ${logged}.` : [])),
  );
  assert.deepEqual([changes[0].connector, changes[0].user, changes[0].address], ["a", "ops", "127.0.0.1"]);
  assert.doesNotMatch(api.logged.join(), /-secret/);
});

test("a name that nobody checked is not logged, and a change that may have taken effect is", async (t) => {
  const api = await startApi(t);
  api.state.connectors.set("a", connector("a"));
  api.control.remove = () => Promise.reject(new Refusal(503, "No answer came."));
  await api.expect(503, "DELETE", "/connectors/a", undefined, { auth: "ops:anything" });
  const [{ msg, user }] = changesIn(api.logged);
  assert.match(msg, /^An unauthenticated client at 127\.0\.0\.1 may have deleted the connector a\./);
  assert.equal(user, undefined);
});

test("a client with a certificate is logged by its subject", async (t) => {
  if (lacks(t, "openssl")) return;
  const authority = createAuthority(createFolder(t), "ca");
  const settings = {
    "listeners.https.ssl.keystore.location": authority.issue("server").storeFile,
    "listeners.https.ssl.client.auth": "required",
    "listeners.https.ssl.truststore.location": authority.certFile,
  };
  const api = await startApi(t, settings, "https");
  const { cert, key } = authority.issue("deployer");
  await api.expect(201, "PUT", "/connectors/a/config", SINK, { ca: authority.cert, cert, key });
  assert.equal(changesIn(api.logged)[0].user, "CN=deployer");
});
