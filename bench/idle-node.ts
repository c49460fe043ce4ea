// What a node of a cluster costs while its sinks have nothing to do.
import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "../dev/servers/server.js";
import { connectKafka, whileConnected } from "../dev/support/kafka-client.js";
import { captureOutput, spawnOwned } from "../dev/support/owned.js";
import { PROGRAM } from "../dev/support/project.js";
import { until } from "../test/support/wait.js";
import { sinkConfig } from "./contenders.js";
import type { Bench } from "./dataset.js";
import { cpuSecondsOf, peakBytesOf } from "./processes.js";
import type { Comparison } from "./report.js";
import { resetTable } from "./table.js";
import { SMALL } from "./workloads.js";

const SINKS = 30;
/** Each sink first loads this many messages, as one that has ever worked has. */
const MESSAGES_EACH = 1000;
const SETTLE_MS = 45_000;
const IDLE_MS = 30_000;

export async function measureIdleNode(bench: Bench): Promise<Comparison[]> {
  const dataset = { workload: SMALL, messages: SINKS * MESSAGES_EACH, tables: SINKS };
  await resetTable(bench, dataset);
  const [topic, group, port] = [await bench.topic(dataset), bench.newName(), await freePort()];
  const storage = ["CONFIG", "STATUS", "OFFSET"].map(
    (kind) => [`CONNECT_${kind}_STORAGE_TOPIC`, `${group}-${kind}`] as const,
  );
  const env = {
    CONNECT_BOOTSTRAP_SERVERS: bench.brokers,
    CONNECT_GROUP_ID: group,
    CONNECT_REST_PORT: String(port),
  };
  const node = spawnOwned(process.execPath, [PROGRAM, "serve"], {
    env: { ...process.env, ...env, ...Object.fromEntries(storage) },
  });
  const log = captureOutput(node.child);
  try {
    const url = `http://127.0.0.1:${port}/connectors`;
    await until(async () => (await fetch(url)).ok, "the node");
    for (let sink = 0; sink < SINKS; sink++) {
      const config = sinkConfig(
        bench,
        `${topic}.${sink}`,
        { workload: SMALL, messages: 0 },
        {
          "db.table": `events_${sink}`,
          "consumer.override.bootstrap.servers": undefined,
        },
      );
      const body = JSON.stringify({ name: config.name, config });
      const reply = await fetch(url, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body,
      });
      if (!reply.ok) throw new Error(`The node refused a sink: ${await reply.text()}`);
    }
    const isLoaded = async (): Promise<boolean> =>
      (await bench.database.client.query("SELECT FROM events")).rowCount === dataset.messages;
    await until(isLoaded, "every sink's rows").catch((cause: unknown) => {
      throw new Error(log.output, { cause });
    });
    await sleep(SETTLE_MS);
    const pid = String(node.child.pid);
    const before = cpuSecondsOf(pid)!;
    await sleep(IDLE_MS);
    const percent = ((cpuSecondsOf(pid)! - before) * 100_000) / IDLE_MS;
    const megabytes = peakBytesOf(pid) / 1e6;
    return [
      {
        name: `Peak MB of a node with ${SINKS} idle sinks`,
        value: megabytes,
        target: "≤ 350",
        met: megabytes <= 350,
      },
      { name: "Percent of a core, the same", value: percent, target: "≤ 5", met: percent <= 5 },
    ];
  } finally {
    await node.stop("SIGTERM");
    await whileConnected(connectKafka(bench.brokers).admin(), async (admin) => {
      const topics = (await admin.listTopics()).filter((name) => name.startsWith(`${group}-`));
      await admin.deleteTopics({ topics });
    });
  }
}
