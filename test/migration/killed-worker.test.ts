// A member with the Java consumer's assignor stands for a task of Kafka Connect.
import assert from "node:assert/strict";
import { test, type TestContext } from "node:test";
import { loadOneSink } from "../../src/cli/one-sink.js";
import type { SinkConfig } from "../../src/config/sink.js";
import { Cluster } from "../../src/kafka/cluster.js";
import { assign, describeMember } from "../../src/kafka/consumer/assignment.js";
import { GroupMember } from "../../src/kafka/consumer/group.js";
import { Membership } from "../../src/kafka/consumer/membership.js";
import { cleanUp } from "../support/fixtures.js";
import { numbered, range } from "../support/messages.js";
import { fileNeeds } from "../support/needs.js";
import { createSink } from "../support/sink.js";

await fileNeeds("real Kafka");

async function joinAsConnect(t: TestContext, config: SinkConfig) {
  const cluster = new Cluster(config.kafka);
  const times = { sessionTimeoutMs: 3000, heartbeatIntervalMs: 300, rebalanceTimeoutMs: 3000 };
  const protocol = { name: "cooperative-sticky", member: "Connect", assign };
  const membership = new Membership(cluster, config.groupId, protocol, times);
  const kill = () => {
    membership.endRound();
    cluster.close();
  };
  cleanUp(t, kill);
  await membership.join(describeMember(await cluster.routes(config.subscription)));
  return { kill };
}

test("a sink waits until a killed worker's membership has lapsed", async (t) => {
  const sink = await createSink(t);
  await sink.produce(numbered(0, 10));
  const worker = await joinAsConnect(t, loadOneSink(sink.files()));
  const penstock = sink.start();
  await penstock.waitForLog(/Kafka Connect, has members in the group.*Trying again/);
  worker.kill();
  await sink.untilRows(10);
  assert.deepEqual(await sink.ids(), range(0, 10));
});

test("a member that outlasts its session time-out is alive, and must be stopped", async (t) => {
  const config = loadOneSink((await createSink(t)).files());
  await joinAsConnect(t, config);
  const cluster = new Cluster(config.kafka);
  cleanUp(t, () => cluster.close());
  const member = new GroupMember(cluster, config.groupId, config.subscription, config.consumer);
  await assert.rejects(member.join(), { kind: "outage" });
  const now = performance.now.bind(performance);
  t.mock.method(performance, "now", () => now() + 61_000);
  await assert.rejects(member.join(), { kind: "mistake", message: /Stop it there first\.$/ });
});
