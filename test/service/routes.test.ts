// The statuses, shapes and words here are those of a Kafka Connect 4.3.1 worker, unless a test says otherwise.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Failure } from "../../src/core/failure.js";
import { version } from "../../src/core/version.js";
import { Refusal } from "../../src/service/connectors.js";
import { connector, SINK, startApi, WORKER_ID } from "./api.js";

const RUNNING = { state: "RUNNING", worker_id: WORKER_ID, version };
const VALIDATE = "/connector-plugins/PostgresSink/config/validate";

test("a connector is created, read, changed and deleted", async (t) => {
  const api = await startApi(t);
  const created = await api.call("POST", "/connectors/", {
    name: " a ",
    config: { ...SINK, "tasks.max": 1, gone: null },
  });
  const config = { ...SINK, "tasks.max": "1", name: "a" };
  const info = { name: "a", config, tasks: [{ connector: "a", task: 0 }], type: "sink" };
  const status = { name: "a", connector: RUNNING, tasks: [{ id: 0, ...RUNNING }], type: "sink" };
  assert.deepEqual(
    [created.status, created.headers.location, created.body],
    [201, `${api.url}/connectors/a`, info],
  );

  api.state.offsets = [
    { partition: { kafka_topic: "events", kafka_partition: 0 }, offset: { kafka_offset: 2 } },
  ];
  for (const [path, body] of Object.entries({
    "/": { version: `4.3.1-penstock-${version}`, commit: "unknown", kafka_cluster_id: "cluster-1" },
    "/health": {
      status: "healthy",
      message: "Worker has completed startup and is ready to handle requests.",
    },
    "/connectors": ["a"],
    "/connectors?expand=status": { a: { status } },
    "/connectors?expand=status&expand=info": { a: { status, info } },
    "/connectors?expand=other": { a: {} },
    "/connectors/a": info,
    "/connectors/a/config": config,
    "/connectors/a/status": status,
    "/connectors/a/tasks": [{ id: { connector: "a", task: 0 }, config }],
    "/connectors/a/tasks/0/status": { id: 0, ...RUNNING },
    "/connectors/a/offsets": { offsets: api.state.offsets },
    "/connectors/a/topics": { a: { topics: ["events"] } },
    "/connectors/none/topics": { none: { topics: [] } },
  })) {
    assert.deepEqual(await api.expect(200, "GET", path), body, path);
  }

  const again = await api.expect(409, "POST", "/connectors", { name: "a", config: SINK });
  assert.equal(again.message, "Connector a already exists");
  const patched = await api.expect(200, "PATCH", "/connectors/a/config", {
    "tasks.max": null,
    topics: "other",
  });
  assert.deepEqual(patched.config, { ...SINK, name: "a", topics: "other" });
  assert.deepEqual((await api.expect(200, "PUT", "/connectors/a/config", config)).config, config);
  assert.equal((await api.expect(201, "PUT", "/connectors/b/config", SINK)).config.name, "b");
  await api.expect(201, "POST", "/connectors", { name: "c", initial_state: "stopped", config: SINK });
  assert.equal(api.state.connectors.get("c")!.condition.state, "STOPPED");
  assert.equal(await api.expect(204, "DELETE", "/connectors/a"), undefined);
  assert.deepEqual(await api.expect(200, "GET", "/connectors"), ["b", "c"]);
});

test("any name that is accepted can be reached at its location", async (t) => {
  const api = await startApi(t);
  for (const name of ["a/b?c#d%e;f+g h", "__proto__", "<b>é😀</b>", "x".repeat(1000)]) {
    const { headers } = await api.call("POST", "/connectors", { name, config: SINK });
    assert.equal((await api.expect(200, "GET", `${new URL(headers.location!).pathname}/status`)).name, name);
    assert.ok(Object.hasOwn(await api.expect(200, "GET", "/connectors?expand=info"), name));
  }
  for (const name of ["", "..", "a\nb", "${env:HOME}", "\ud800", 7]) {
    await api.expect(400, "POST", "/connectors", { name, config: SINK });
  }
});

test("what does not exist is reported in Connect's words", async (t) => {
  const api = await startApi(t);
  api.state.connectors.set("a", connector("a"));
  for (const [message, requests] of Object.entries({
    "Connector x not found": [
      "GET x",
      "GET x/config",
      "GET x/tasks",
      "GET x/offsets",
      "DELETE x",
      "DELETE x/offsets",
      "PATCH x/config",
    ],
    "No status found for connector x": ["GET x/status"],
    "No status found for task x-0": ["GET x/tasks/0/status"],
    "No status found for task a-9": ["GET a/tasks/9/status"],
    "Unknown connector x": ["PUT x/pause", "PUT x/resume", "PUT x/stop"],
    "Unknown connector: x": ["POST x/restart", "POST x/restart?includeTasks=true", "POST x/tasks/0/restart"],
    "Unknown task: a-9": ["POST a/tasks/9/restart"],
    "HTTP 404 Not Found": ["GET a/other"],
  })) {
    for (const [method, path] of requests.map((each) => each.split(" "))) {
      assert.equal((await api.expect(404, method!, `/connectors/${path}`)).message, message);
    }
  }
  assert.equal((await api.expect(404, "GET", "/connector-plugins/X/config")).message, "Unknown plugin X.");
  assert.equal((await api.expect(405, "DELETE", "/connectors")).message, "HTTP 405 Method Not Allowed");
  await api.expect(202, "PUT", "/connectors/x/topics/reset");
  assert.deepEqual(api.state.calls, []);
});

test("each command reaches the node, with any empty body", async (t) => {
  const api = await startApi(t);
  api.state.connectors.set("a", connector("a"));
  const offsets = [{ partition: { kafka_topic: "events", kafka_partition: 0 }, offset: null }];
  const form = { headers: { "content-type": "application/x-www-form-urlencoded" } };
  await api.expect(202, "PUT", "/connectors/a/pause");
  await api.expect(202, "PUT", "/connectors/a/resume", "");
  await api.expect(204, "PUT", "/connectors/a/stop", "", form);
  await api.expect(204, "POST", "/connectors/a/restart");
  await api.expect(204, "POST", "/connectors/a/tasks/0/restart");
  await api.expect(202, "PUT", "/connectors/a/topics/reset");
  assert.deepEqual(await api.expect(200, "PATCH", "/connectors/a/offsets", { offsets }), {
    message: "The offsets for this connector have been altered successfully",
  });
  assert.deepEqual(await api.expect(200, "DELETE", "/connectors/a/offsets", ""), {
    message: "The offsets for this connector have been reset successfully",
  });
  assert.deepEqual(api.state.calls, [
    ["setTarget", "a", "PAUSED"],
    ["setTarget", "a", "RUNNING"],
    ["setTarget", "a", "STOPPED"],
    ["restart", "a", { connector: true, tasks: [] }],
    ["restart", "a", { connector: false, tasks: [0] }],
    ["resetTopics", "a"],
    ["alterOffsets", "a", offsets],
    ["alterOffsets", "a"],
  ]);
});

test("a status says why a task has failed or is retrying, and a restart picks among them", async (t) => {
  const api = await startApi(t);
  const tasks = [
    { id: 0, state: "RUNNING", workerId: WORKER_ID, trouble: "The server is down." },
    { id: 1, state: "FAILED", workerId: WORKER_ID, trace: "A bad message." },
  ] as const;
  api.state.connectors.set("a", connector("a", { tasks: [...tasks] }));
  assert.deepEqual((await api.expect(200, "GET", "/connectors/a/status")).tasks, [
    { id: 0, ...RUNNING, trace: "Retrying: The server is down." },
    { id: 1, ...RUNNING, state: "FAILED", trace: "A bad message." },
  ]);
  for (const [query, states, call] of [
    ["includeTasks=TRUE", "RESTARTING,RESTARTING,RESTARTING", { connector: true, tasks: [0, 1] }],
    ["includeTasks=true&onlyFailed=true", "RUNNING,RUNNING,RESTARTING", { connector: false, tasks: [1] }],
    ["onlyFailed=true", "RUNNING,RUNNING,FAILED", undefined],
  ] as const) {
    const plan = await api.expect(202, "POST", `/connectors/a/restart?${query}`);
    assert.equal([plan.connector, ...plan.tasks].map(({ state }) => state).join(), states);
    assert.deepEqual(api.state.calls.pop()?.[2], call);
  }
});

test("a wrong request changes nothing, and gets 400 also where Connect answers 500", async (t) => {
  const api = await startApi(t);
  await api.expect(201, "PUT", "/connectors/a/config", SINK);
  const before = structuredClone(api.state.connectors);
  for (const [method, path, body, message] of [
    ["POST", "", undefined, /must be a JSON object/],
    ["POST", "", "[]", /must be a JSON object/],
    ["POST", "", '{"db.password": hunter2}', /^The body is not valid JSON( at position \d+)?\.$/],
    ["POST", "", { config: { ...SINK, name: "b" } }, /doesn't match connector name in the URL \(\)/],
    ["POST", "", { name: "a", config: {} }, /configuration is invalid/],
    ["POST", "", { name: "b" }, /config must be a JSON object\. Send \{"name".* or PUT/],
    ["POST", "", { name: "b", config: {} }, /connector\.class: This key needs a value/],
    ["POST", "", { name: "b", config: { ...SINK, topics: ["a"] } }, /topics must be a string/],
    ["POST", "", { name: "b", config: SINK, initial_state: "odd" }, /RUNNING, PAUSED or STOPPED/],
    [
      "PUT",
      "/a/config",
      { ...SINK, name: "x" },
      /configuration \(x\) doesn't match connector name in the URL \(a\)/,
    ],
    ["PATCH", "/a/config", { name: "x" }, /doesn't match/],
    [
      "PATCH",
      "/a/config",
      { "tasks.max": 0, "db.tabel": "x" },
      /following 2 error\(s\):\ntasks\.max: .*\ndb\.tabel: .*db\.table/,
    ],
    ["PATCH", "/a/offsets", { offsets: [] }, /need to be provided/],
    ["PATCH", "/a/offsets", { offsets: [{ offset: {} }] }, /partition must be/],
    ["GET", "/100%", undefined, /URL is not valid/],
  ] as const) {
    assert.match((await api.expect(400, method, `/connectors${path}`, body)).message, message);
  }
  assert.deepEqual([api.state.connectors, api.state.calls], [before, []]);
});

test("plug-ins list their keys, and validation puts each error at its key", async (t) => {
  const api = await startApi(t);
  const plugins = await api.expect(200, "GET", "/connector-plugins");
  assert.deepEqual(plugins[0], { class: "PostgresSink", type: "sink", version });
  for (const plugin of plugins) await api.expect(200, "GET", `/connector-plugins/${plugin.class}/config`);
  const [definition] = await api.expect(200, "GET", "/connector-plugins/PostgreSQLSinkConnector/config");
  assert.equal(
    Object.keys(definition).sort().join(),
    "default_value,dependents,display_name,documentation,group,importance,name,order_in_group,required,type,width",
  );

  const good = await api.expect(200, "PUT", VALIDATE, { ...SINK, name: "a" });
  assert.deepEqual([good.name, good.error_count, good.groups[0]], ["PostgresSink", 0, "Connector"]);
  const value = { name: "name", value: "a", recommended_values: [], errors: [], visible: true };
  assert.deepEqual(good.configs[0], { definition, value });

  const bad = await api.expect(200, "PUT", VALIDATE, { ...SINK, "db.delivery": "often", "db.tabel": "x" });
  const faulty = (bad.configs as { definition: { name: string }; value: typeof value }[]).filter(
    (each) => each.value.errors.length > 0,
  );
  assert.deepEqual(
    [bad.error_count, ...faulty.map((each) => each.definition.name)],
    [3, "name", "db.delivery", "db.tabel"],
  );
  assert.deepEqual(faulty[1]!.value.recommended_values, ["synchronized", "guaranteed", "fastest"]);

  const other = await api.expect(400, "PUT", VALIDATE, { "connector.class": "X" });
  assert.equal(other.message, "Included connector type X does not match request type PostgresSink");
  await api.expect(400, "PUT", "/connector-plugins/X/config/validate", { "connector.class": "X" });
  assert.equal(api.state.connectors.size, 0);
});

test("a node's trouble becomes a status, and a bug's details stay in the log", async (t) => {
  const api = await startApi(t);
  api.state.healthProblem = "Kafka is away.";
  assert.deepEqual(await api.expect(503, "GET", "/health"), {
    status: "unhealthy",
    message: "Kafka is away.",
  });
  for (const [error, status, message] of [
    [new Refusal(503, "Not now."), 503, "Not now."],
    [new Failure("mistake", "No such table."), 500, "No such table."],
    [new TypeError("inner"), 500, "The request failed. The worker's log says why."],
  ] as const) {
    api.view.list = () => Promise.reject(error);
    assert.equal((await api.expect(status, "GET", "/connectors")).message, message);
  }
  assert.match(api.logged.at(-1)!, /TypeError: inner/);
});

test("validation refuses the number of tasks that PUT refuses", async (t) => {
  const api = await startApi(t);
  const config = { ...SINK, name: "a", "tasks.max": "1001" };
  const { configs } = await api.expect(200, "PUT", VALIDATE, config);
  const [error] = configs.find(({ value }: { value: { name: string } }) => value.name === "tasks.max").value
    .errors;
  assert.match(error, /no higher than 1000/);
  assert.ok((await api.expect(400, "PUT", "/connectors/a/config", config)).message.includes(error));
  await api.expect(201, "PUT", "/connectors/a/config", { ...config, "tasks.max": "1000" });
});

test("the body of a POST, sent where a config is wanted, is named as that", async (t) => {
  const api = await startApi(t);
  const body = { name: "a", config: SINK };
  await api.expect(201, "POST", "/connectors", body);
  for (const [method, path] of [
    ["PUT", "/connectors/a/config"],
    ["PATCH", "/connectors/a/config"],
    ["PUT", VALIDATE],
  ] as const)
    assert.match((await api.expect(400, method, path, body)).message, /keys alone.*Only POST \/connectors/);
});
