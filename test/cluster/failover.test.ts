import assert from "node:assert/strict";
import { appendFileSync } from "node:fs";
import { test } from "node:test";
import { cleanUp } from "../support/fixtures.js";
import { lines, range } from "../support/messages.js";
import { lacks } from "../support/needs.js";
import { createSink } from "../support/sink.js";
import { until } from "../support/wait.js";
import { createCluster, readTopic } from "./nodes.js";

test("a node that is killed under load loses its tasks within 30 s, and every message is stored once", async (t) => {
  if (lacks(t, "real Kafka")) return; // For its transactions.
  const sink = await createSink(t, { partitions: 6 });
  // Every time-out is the default.
  const cluster = createCluster(t, { CONNECT_EXACTLY_ONCE_SOURCE_SUPPORT: "enabled" });
  const [a, b, c] = await Promise.all([cluster.start("a"), cluster.start("b"), cluster.start("c")]);

  let written = 0;
  const load = setInterval(() => {
    for (const { file } of [a, b, c]) appendFileSync(file, lines(written, (written += 20)));
  }, 20);
  cleanUp(t, () => clearInterval(load));
  await a.ask("POST", "/connectors", { name: "logs", config: cluster.sourceConfig(sink.topic) });
  await a.ask("POST", "/connectors", { name: sink.name, config: { ...sink.keys, "tasks.max": "3" } });
  await b.untilTasks("logs", [a, b, c]);
  const before = await b.untilTasks(sink.name, [a, b, c]);
  await sink.untilSharedBy(3);
  await sink.untilRows((await sink.count()) + 1000);

  c.signal("SIGKILL");
  const after = await until(
    async () => {
      const tasks = await b.tasks(sink.name);
      return tasks.every((task) => task.state === "RUNNING" && task.worker_id !== c.id) && tasks;
    },
    "the tasks to move",
    { timeoutMs: 30_000 },
  );
  assert.equal(after.length, 3);
  for (const task of before) if (task.worker_id !== c.id) assert.deepEqual(after[task.id], task);
  await b.untilTasks("logs", [a, b]);
  await until(
    async () => (await readTopic(cluster.topics.status)).live.size === 2 * 2 + 2,
    "the dead node's statuses to go",
  );

  // Its file has grown meanwhile, and waits for a node of its name.
  const reborn = await cluster.start("c");
  await a.untilTasks(sink.name, [a, b, reborn]);
  clearInterval(load);
  await sink.untilRows(written);
  await Promise.all([a, b, reborn].map((node) => node.terminate()));
  assert.deepEqual(await sink.ids(), range(0, written));
});
