import assert from "node:assert/strict";
import { hostname } from "node:os";
import { test } from "node:test";
import pino from "pino";
import { createAuthority } from "../../dev/servers/certificates.js";
import { exposureOf, serveHttp } from "../../src/service/http/server.js";
import { createFolder } from "../support/fixtures.js";
import { lacks } from "../support/needs.js";
import { connector, SINK, startApi, workerWith } from "./api.js";

test("the API is on loopback unless the settings say otherwise, and warns of what it lacks elsewhere", (t) => {
  if (lacks(t, "openssl")) return;
  const keystore = { "ssl.keystore.location": createAuthority(createFolder(t), "ca").storeFile };
  const login = { "rest.basic.auth.users": "a:b" };
  for (const [settings, host, workerId, lacks] of [
    [{}, "127.0.0.1", `${hostname()}:8083`],
    [{ "rest.advertised.host.name": "localhost", "rest.port": 9000 }, "127.0.0.1", "localhost:9000"],
    [{ listeners: "http://[::1]:1", "rest.advertised.port": 2 }, "::1", "[::1]:2"],
    [{ "rest.advertised.host.name": "node-b" }, undefined, "node-b:8083", "authentication or TLS"],
    [{ "rest.host.name": "0.0.0.0", ...login }, "0.0.0.0", `${hostname()}:8083`, "TLS"],
    [{ listeners: "HTTPS://:1", ...keystore }, undefined, `${hostname()}:1`, "authentication"],
    [{ listeners: "https://node-b:1", ...keystore, ...login }, "node-b", "node-b:1"],
  ] as const) {
    const { rest } = workerWith(t, settings);
    const warning = exposureOf(rest.listeners[0]!, rest);
    assert.deepEqual(
      [rest.listeners[0]!.host, rest.workerId, warning && /without (.*?)\./.exec(warning)![1]],
      [host, workerId, lacks],
    );
  }
});

test("settings that would leave the API less safe than they say are refused", (t) => {
  if (lacks(t, "openssl")) return;
  const keystore = { "ssl.keystore.location": createAuthority(createFolder(t), "ca").storeFile };
  for (const [settings, message] of [
    [{ listeners: "https://localhost:1" }, /needs a key and its certificate/],
    [{ listeners: "localhost:1" }, /not an HTTP address/],
    [
      { listeners: "https://localhost:1", ...keystore, "ssl.client.auth": "required" },
      /anyone's certificate/,
    ],
    [{ "rest.basic.auth.users": "admin:" }, /lacks its user or its password/],
    [{ "rest.extension.classes": "a.BasicAuthSecurityRestExtension" }, /Set rest\.basic\.auth\.users/],
  ] as const) {
    assert.throws(() => workerWith(t, settings), message);
  }
});

test("a port that is taken is a mistake that names the key", async (t) => {
  const { url, view } = await startApi(t);
  const second = serveHttp({
    worker: workerWith(t, { listeners: url }),
    view,
    log: pino({ enabled: false }),
  });
  await assert.rejects(second, { kind: "mistake", message: /Cannot listen on .*EADDRINUSE.*rest\.port/ });
});

test("with users, every route requires authentication", async (t) => {
  const api = await startApi(t, { "rest.basic.auth.users": 'admin:s3cret, "ops:a,b:é"' });
  for (const path of ["/", "/health", "/connectors", "/metrics", "/ui", "/ui/overview", "/other"]) {
    const { status, headers } = await api.call("GET", path);
    assert.deepEqual([status, headers["www-authenticate"]?.split(" ")[0]], [401, "Basic"], path);
  }
  for (const auth of ["admin:wrong", "admin:s3cre", "ops:s3cret", "admin:", ":"]) {
    await api.expect(401, "PUT", "/connectors/a/config", SINK, { auth });
  }
  assert.equal(api.state.connectors.size, 0);
  for (const auth of ["admin:s3cret", "ops:a,b:é"]) await api.expect(200, "GET", "/", undefined, { auth });
  assert.doesNotMatch(api.logged.join(), /s3cret/);
});

test("an https listener shows its certificate, and can demand the client's", async (t) => {
  if (lacks(t, "openssl")) return;
  const folder = createFolder(t);
  const [authority, stranger] = [createAuthority(folder, "ca"), createAuthority(folder, "other")];
  const keystore = { "listeners.https.ssl.keystore.location": authority.issue("server").storeFile };
  const ca = authority.cert;
  const open = await startApi(t, keystore, "https");
  const { headers } = await open.call("PUT", "/connectors/a/config", SINK, { ca });
  assert.equal(headers.location, `${open.url}/connectors/a`);

  const demand = {
    "listeners.https.ssl.client.auth": "required",
    "listeners.https.ssl.truststore.location": authority.certFile,
  };
  const mutual = await startApi(t, { ...keystore, ...demand }, "https");
  const as = ({ cert, key }: { cert?: string; key?: string }) =>
    mutual.call("GET", "/", undefined, { ca, cert, key });
  assert.equal((await as(authority.issue("client"))).status, 200);
  await assert.rejects(as({}));
  await assert.rejects(as(stranger.issue("client")));
});

test("a page of another origin can neither read nor change anything", async (t) => {
  const api = await startApi(t, { "access.control.allow.origin": "*" });
  api.state.connectors.set("a", connector("a"));
  const { port } = new URL(api.url);
  for (const headers of [
    { origin: "https://other.test" },
    { origin: "null" },
    { origin: "http://127.0.0.1:1" },
    { "sec-fetch-site": "cross-site" },
    { "sec-fetch-site": "same-site", "sec-fetch-dest": "document" },
    // A name that its owner has pointed at loopback.
    { host: `other.test:${port}` },
    { host: `127.0.0.1.other.test:${port}`, origin: `http://127.0.0.1.other.test:${port}` },
  ]) {
    await api.expect(403, "POST", "/connectors/a/restart", undefined, { headers });
    await api.expect(403, "GET", "/connectors", undefined, { headers });
    const preflight = await api.call("OPTIONS", "/connectors", undefined, { headers });
    assert.equal(preflight.headers["access-control-allow-origin"], undefined);
  }
  const form = { headers: { "content-type": "text/plain; application/json" } };
  await api.expect(415, "POST", "/connectors", { name: "b", config: SINK }, form);
  assert.deepEqual([api.state.calls, api.state.connectors.size], [[], 1]);

  for (const headers of [
    { host: `LOCALHOST:${port}` },
    { host: "[::1]:1" },
    { host: "node-a" },
    { origin: api.url },
  ]) {
    await api.expect(204, "POST", "/connectors/a/restart", undefined, { headers });
  }
  const link = { "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" };
  await api.expect(200, "GET", "/ui", undefined, { headers: link });
});

test("the worker can let in a proxy's name and a dashboard's origin", async (t) => {
  const origin = "https://dashboard.test";
  const api = await startApi(t, {
    "rest.allowed.hosts": "proxy.test",
    "access.control.allow.origin": origin,
    "rest.basic.auth.users": "a:b",
  });
  const headers = { host: "proxy.test", origin, "sec-fetch-site": "cross-site" };
  const preflight = await api.call("OPTIONS", "/connectors", undefined, { headers });
  assert.deepEqual([preflight.status, preflight.headers["access-control-allow-origin"]], [204, origin]);
  await api.expect(401, "GET", "/connectors", undefined, { headers });
  await api.expect(201, "POST", "/connectors", { name: "a", config: SINK }, { headers, auth: "a:b" });
  await api.expect(403, "DELETE", "/connectors/a", undefined, { headers, auth: "a:b" });
});

test("a body over the limit is refused", async (t) => {
  const api = await startApi(t, { "rest.max.body.bytes": 1024 });
  await api.expect(201, "PUT", "/connectors/a/config", JSON.stringify(SINK).padEnd(1024));
  const { message } = await api.expect(413, "PUT", "/connectors/b/config", JSON.stringify(SINK).padEnd(1025));
  assert.match(message, /rest\.max\.body\.bytes/);
});
