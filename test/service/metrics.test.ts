import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { run } from "../../dev/support/owned.js";
import { inProject } from "../../dev/support/project.js";
import { zeroCounters } from "../../src/actors/task.js";
import { Refusal } from "../../src/service/connectors.js";
import { lacks } from "../support/needs.js";
import { connector, figures, sinkLag, startApi, WORKER_ID } from "./api.js";

const ODD_NAME = 'a"b\\c} 1';

async function startBusyApi(t: Parameters<typeof startApi>[0]) {
  const api = await startApi(t);
  const tasks = [
    { id: 0, state: "RUNNING", workerId: WORKER_ID, trouble: "The server is down." },
    { id: 1, state: "RUNNING", workerId: "node-b:8083" },
  ] as const;
  api.state.connectors.set("in", connector("in", { tasks: [...tasks] }));
  api.state.connectors.set(ODD_NAME, connector(ODD_NAME, { kind: "source" }));
  const counters = {
    ...zeroCounters(),
    messages: 7,
    bytes: 700,
    commits: 2,
    commitMs: 250,
    retries: 3,
    deadLetters: 1,
  };
  api.state.figures = () => [
    figures("in", {
      counters,
      lastCommitMs: 1_700_000_000_000,
      commitTimes: { counts: [0, 0, 0, 0, 1, 1, 0, 0, 0, 0, 0, 0, 0], sumMs: 250 },
      partitions: [{ topic: "t", partition: 2, topicId: null, offset: 7, endOffset: 12 }],
    }),
    figures("in", {
      id: 1,
      workerId: "node-b:8083",
      partitions: [{ topic: "t", partition: 3, topicId: null, offset: 40, endOffset: 41 }],
    }),
    figures(ODD_NAME, { files: [10, 5].map((size) => ({ path: "/var/log/a\nb", offset: 4, size })) }),
  ];
  const read = { topic: "t", topicId: null, earliest: 1, ageMs: 60_000, retentionMs: 600_000 };
  const partitions = [
    { ...read, partition: 2, offset: 5, endOffset: 10 },
    { ...read, partition: 3, offset: 40, endOffset: 90 },
    { ...read, partition: 4, offset: 0, endOffset: 8 },
  ];
  api.state.lags = () => [sinkLag("in", { partitions, readMs: 1_700_000_001_000 })];
  return api;
}

test("a node reports its own tasks' figures, and only while it has them", async (t) => {
  const api = await startBusyApi(t);
  const { text, headers } = await api.call("GET", "/metrics");
  assert.match(headers["content-type"]!, /^text\/plain; version=0\.0\.4/);
  for (const line of [
    'penstock_messages_total{connector="in",task="0"} 7',
    'penstock_bytes_total{connector="in",task="0"} 700',
    'penstock_commits_total{connector="in",task="0"} 2',
    'penstock_commit_seconds_total{connector="in",task="0"} 0.25',
    'penstock_retries_total{connector="in",task="0"} 3',
    'penstock_dead_letters_total{connector="in",task="0"} 1',
    'penstock_partition_lag_messages{connector="in",task="0",topic="t",partition="2"} 5',
    String.raw`penstock_file_lag_bytes{connector="a\"b\\c} 1",task="0",file="/var/log/a\nb"} 7`,
    'penstock_task_state{connector="in",task="0",state="retrying"} 1',
    'penstock_task_state{connector="in",task="0",state="running"} 0',
    'penstock_connector_state{connector="in",type="sink",state="running"} 1',
    'penstock_partition_lag_messages{connector="in",task="1",topic="t",partition="3"} 50',
    'penstock_partition_lag_messages{connector="in",task="0",topic="t",partition="4"} 8',
    'penstock_partition_lag_seconds{connector="in",task="0",topic="t",partition="2"} 60',
    'penstock_partition_retention_margin_seconds{connector="in",task="0",topic="t",partition="2"} 540',
    'penstock_partition_retention_margin_messages{connector="in",task="0",topic="t",partition="4"} -1',
    'penstock_lag_read_timestamp_seconds{connector="in"} 1700000001',
    'penstock_last_commit_timestamp_seconds{connector="in",task="0"} 1700000000',
    'penstock_commit_duration_seconds_bucket{connector="in",task="0",le="0.1"} 1',
    'penstock_commit_duration_seconds_bucket{connector="in",task="0",le="+Inf"} 2',
    'penstock_commit_duration_seconds_sum{connector="in",task="0"} 0.25',
    "penstock_cluster_nodes 1",
    "penstock_healthy 1",
  ]) {
    assert.ok(text.split("\n").includes(line), `${line} is not in\n${text}`);
  }
  assert.doesNotMatch(text, /^(?!penstock_partition_).*task="1"/m);

  api.state.figures = api.state.lags = () => [];
  api.state.healthProblem = "Kafka is away.";
  api.view.list = () => Promise.reject(new Refusal(503, "Kafka is away."));
  const later = (await api.call("GET", "/metrics")).text;
  assert.match(later, /^penstock_healthy 0$/m);
  assert.doesNotMatch(later, /connector="/);
});

test("promtool finds no fault in the metrics", async (t) => {
  if (lacks(t, "promtool")) return;
  const { text } = await (await startBusyApi(t)).call("GET", "/metrics");
  assert.match(text, /penstock_file_lag_bytes\{/);
  const { code, output } = await run("promtool", ["check", "metrics"], { stdin: text });
  assert.deepEqual([code, output], [0, ""]);
});

test("the alert rules pass promtool's tests, and name only metrics that exist", async (t) => {
  if (lacks(t, "promtool")) return;
  const { code, output } = await run("promtool", [
    "test",
    "rules",
    inProject("deploy/prometheus-alerts.test.yaml"),
  ]);
  assert.equal(code, 0, output);
  const { text } = await (await startBusyApi(t)).call("GET", "/metrics");
  for (const name of readFileSync(inProject("deploy/prometheus-alerts.yaml"), "utf8").match(/penstock_\w+/g)!)
    assert.match(text, new RegExp(`^${name}[{ ]`, "m"));
});
