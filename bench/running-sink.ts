// What is measured on a sink that keeps running: the delay from produce to a visible row, and the cost of idling.
import { setTimeout as sleep } from "node:timers/promises";
import { captureOutput, spawnOwned } from "../dev/support/owned.js";
import { Feed } from "../dev/support/preload.js";
import { PROGRAM } from "../dev/support/project.js";
import { sinkArguments } from "./contenders.js";
import type { Bench } from "./dataset.js";
import { cpuSecondsOf } from "./processes.js";
import type { Comparison } from "./report.js";
import { resetTable } from "./table.js";
import { SMALL } from "./workloads.js";

const DATASET = { workload: SMALL, messages: 0 };
const PER_SECOND = 10_000;
const SECONDS = 15;
const SEND_EVERY_MS = 5;
const LOOK_EVERY_MS = 3;
const IDLE_SETTLE_MS = 10_000;
const IDLE_MS = 20_000;
const LOCK_WAIT_MS = 60_000;

async function withSink<T>(bench: Bench, measure: (feed: Feed, pid: string) => Promise<T>): Promise<T> {
  await resetTable(bench, DATASET);
  const topic = bench.newName();
  const feed = await Feed.create(bench.brokers, { topic, partitions: 1 });
  const sink = spawnOwned(process.execPath, [PROGRAM, ...sinkArguments(bench, topic, DATASET, {})]);
  const log = captureOutput(sink.child);
  try {
    for (let waitedMs = 0; !log.output.includes('"Loading'); waitedMs += 50) {
      if (waitedMs > LOCK_WAIT_MS) throw new Error(`The sink did not start:\n${log.output}`);
      await sleep(50);
    }
    return await measure(feed, String(sink.child.pid));
  } finally {
    await sink.stop("SIGTERM");
    await feed.remove();
  }
}

/** A message's delay runs from when it was due to be sent, so a late sender cannot hide a slow sink. */
export function measureLatency(bench: Bench): Promise<Comparison[]> {
  const { client } = bench.database;
  const total = PER_SECOND * SECONDS;
  return withSink(bench, async (feed) => {
    const startMs = performance.now();
    const send = async (): Promise<void> => {
      for (let sent = 0; sent < total; await sleep(SEND_EVERY_MS)) {
        const due = Math.min(total, Math.floor(((performance.now() - startMs) * PER_SECOND) / 1000));
        await feed.send(sent, (sent = due), (index) => JSON.stringify(SMALL.message(index)));
      }
    };
    const delaysMs: number[] = [];
    const look = async (): Promise<void> => {
      for (; delaysMs.length < total; await sleep(LOOK_EVERY_MS)) {
        // The offset becomes visible with its rows, and is far cheaper to read than they are to count.
        const { rows } = await client.query<{ next: number }>(
          'SELECT kafka_offset::int AS next FROM "$justone$kafka$connect$sink"."public.events"',
        );
        const sinceStartMs = performance.now() - startMs;
        if (sinceStartMs > SECONDS * 1000 + LOCK_WAIT_MS) throw new Error("The sink never caught up.");
        while (delaysMs.length < rows[0]!.next)
          delaysMs.push(sinceStartMs - (delaysMs.length * 1000) / PER_SECOND);
      }
    };
    await Promise.all([send(), look()]);
    const { rows } = await client.query<{ n: number }>("SELECT count(DISTINCT id)::int AS n FROM events");
    if (rows[0]!.n !== total) throw new Error(`The table has ${rows[0]!.n} messages, not ${total}.`);

    delaysMs.sort((a, b) => a - b);
    const [p50, p99] = [0.5, 0.99].map((share) => delaysMs[Math.floor(share * total)]!);
    const name = "ms from produce to a visible row, at 10,000 messages/s";
    return [
      { name: `Median ${name}`, value: p50! },
      { name: `p99 ${name}`, value: p99!, target: "≤ 250", met: p99! <= 250 },
    ];
  });
}

export function measureIdle(bench: Bench): Promise<Comparison[]> {
  return withSink(bench, async (_, pid) => {
    await sleep(IDLE_SETTLE_MS);
    const before = cpuSecondsOf(pid);
    if (before === undefined) throw new Error("The idle case needs Linux's /proc.");
    await sleep(IDLE_MS);
    const percent = ((cpuSecondsOf(pid)! - before) * 100_000) / IDLE_MS;
    return [{ name: "Percent of a core, idle", value: percent, target: "≤ 1", met: percent <= 1 }];
  });
}
