// The ACLs in docs/connections.md, on the broker of kafka.test.ts. Each user starts with none, and gets only those.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { test } from "node:test";
import type { KafkaCluster } from "../../dev/servers/kafka.js";
import type { Outcome } from "../../dev/support/owned.js";
import { loadWorker } from "../../src/config/load.js";
import { defaultProducerSettings } from "../../src/config/producer.js";
import { findMissingAcls, topicAcls } from "../../src/kafka/acls.js";
import { Cluster } from "../../src/kafka/cluster.js";
import { TopicLog } from "../../src/kafka/topic-log.js";
import { Producer } from "../../src/kafka/producer/producer.js";
import { createCluster } from "../cluster/nodes.js";
import { createSource } from "../source/fixture.js";
import { allow } from "../support/acls.js";
import { cleanUp, uniqueName } from "../support/fixtures.js";
import { createTopic, withAdmin } from "../support/kafka.js";
import { lines, numbered, range } from "../support/messages.js";
import { runPenstock, type Settings, writeProperties } from "../support/penstock.js";
import { createSink } from "../support/sink.js";
import { until } from "../support/wait.js";

export const ACL_USERS = ["sink", "source", "node", "prober"];

type Grant = [operation: Parameters<typeof allow>[2], resource: Parameters<typeof allow>[3], name: string];
const onTopic = (name: string, ...operations: Grant[0][]) =>
  operations.map((each): Grant => [each, "TOPIC", name]);

/** What `check` asks to be granted. */
function demands({ code, stdout, output }: Outcome): string[] {
  const found = [...stdout.matchAll(/FAIL .*Grant it (.*)\.$/gm)].flatMap(([, list]) => list!.split("; "));
  assert.equal(code, found.length > 0 ? 2 : 0, output);
  return found;
}

export function testAcls(broker: () => KafkaCluster, loginOf: (user: string) => Settings): void {
  const on = () => ({ brokers: broker().bootstrap });
  const topics = () => withAdmin(async (admin) => (await admin.listTopics()).sort(), on());
  const endOf = (topic: string) =>
    withAdmin(
      async (admin) =>
        (await admin.fetchTopicOffsets(topic)).reduce((sum, { high }) => sum + Number(high), 0),
      on(),
    );
  async function grant(user: string, ...grants: Grant[]) {
    for (const each of grants) await allow(broker().bootstrap, user, ...each);
  }

  test("check names all the ACLs that a sink with a dead-letter topic lacks, and they are enough", async (t) => {
    const dead = uniqueName("dead");
    const settings = {
      ...loginOf("sink"),
      "errors.tolerance": "all",
      "errors.deadletterqueue.topic.name": dead,
    };
    const sink = await createSink(t, {
      ...on(),
      settings: { ...settings, "errors.deadletterqueue.topic.replication.factor": 1 },
    });
    await sink.produce([...numbered(0, 10), "not JSON"]);
    assert.deepEqual(demands(await sink.command(["check"])), [
      `Read on the topic ${sink.topic}`,
      `Read on the group ${sink.group}`,
      `Write on the topic ${dead}, and Create unless it exists`,
    ]);
    await grant(
      "sink",
      ...onTopic(sink.topic, "READ"),
      ["READ", "GROUP", sink.group],
      ...onTopic(dead, "WRITE", "CREATE"),
    );
    assert.deepEqual(demands(await sink.command(["check"])), []);
    await sink.load();
    assert.deepEqual([await sink.ids(), await endOf(dead)], [range(0, 10), 1]);
  });

  test("check names all the ACLs that an exactly-once source lacks, writes nothing, and they are enough", async (t) => {
    const source = await createSource(t, {
      ...loginOf("source"),
      "exactly.once.source.support": "enabled",
      "source.nodename": "a",
    });
    const [offsets, id] = [`${source.name}.offsets`, `penstock-${source.name}-a-0`];
    writeFileSync(source.log, lines(0, 10));
    await createTopic(t, { ...on(), name: source.name });
    await grant("source", ...onTopic(source.name, "DESCRIBE"), ...onTopic(offsets, "DESCRIBE"));
    const before = await topics();
    assert.deepEqual(demands(await source.command(["check"])), [
      `Write on the topic ${source.name}`,
      `Read, Write and Create on the topic ${offsets}`,
      `Write on the transactional id ${id}`,
    ]);
    await grant("source", ...onTopic(source.name, "WRITE"), ...onTopic(offsets, "READ", "WRITE", "CREATE"), [
      "WRITE",
      "TRANSACTIONAL_ID",
      id,
    ]);
    assert.deepEqual(demands(await source.command(["check"])), []);
    assert.deepEqual([await topics(), await endOf(source.name)], [before, 0]);
    await source.load();
    assert.ok((await endOf(source.name)) > 10 && (await endOf(offsets)) > 0);

    const bySchema = await source.command(["check"], {
      name: "other",
      topic: "by.${schema}",
      "exactly.once.source.support": undefined,
    });
    assert.deepEqual(demands(bySchema), ["Write on the topic by.Event, and Create unless it exists"]);
  });

  test("check --serve names all the ACLs that a node lacks, and they are enough", async (t) => {
    const { group, topics: own, launch } = createCluster(t);
    const keys = loginOf("node");
    const storage = Object.entries(own).map(([kind, topic]) => [`${kind}.storage.topic`, topic]);
    const file = writeProperties(t, { ...keys, "group.id": group, ...Object.fromEntries(storage) });
    const check = async () => demands(await runPenstock(t, ["check", "--serve", file]));
    assert.deepEqual(await check(), [
      `Read and Write on the topic ${own.config}, and Create unless it exists`,
      `Read and Write on the topic ${own.status}, and Create unless it exists`,
      `Describe on the topic ${own.offset}, and Create unless it exists`,
      `Read on the group ${group}`,
    ]);
    const stores = [own.config, own.status].flatMap((topic) => onTopic(topic, "READ", "WRITE", "CREATE"));
    await grant("node", ...stores, ...onTopic(own.offset, "DESCRIBE", "CREATE"), ["READ", "GROUP", group]);
    assert.deepEqual(await check(), []);

    const sink = await createSink(t, on());
    await sink.produce(numbered(0, 10));
    await grant("node", ...onTopic(sink.topic, "READ"), ["READ", "GROUP", sink.group]);
    const node = await launch("a", { CONNECT_BOOTSTRAP_SERVERS: String(keys["bootstrap.servers"]) }, [file]);
    await node.untilHealthy();
    await node.ask("PUT", `/connectors/${sink.name}/config`, sink.keys);
    await sink.untilRows(10);
    await until(async () => (await endOf(own.status)) > 0, "a status");
    await node.ask("PUT", `/connectors/${sink.name}/stop`);
    await until(() => node.ask("DELETE", `/connectors/${sink.name}/offsets`), "the offsets to be reset");
    assert.doesNotMatch(node.output, /AUTHORIZATION|Grant/);
  });

  test("trying the ACLs leaves an open transaction of the same id alone", async (t) => {
    const [topic, id] = [uniqueName("log"), uniqueName("id")];
    const { kafka } = loadWorker(writeProperties(t, loginOf("prober")), {}).worker;
    const needed = [
      ...topicAcls(topic, "Read", "Write", "Create"),
      { resource: "transactional id", name: id, operation: "Write" } as const,
      { resource: "group", name: id, operation: "Read" } as const,
    ];
    const missing = async () =>
      (await Cluster.using(kafka, (cluster) => findMissingAcls(cluster, needed))).map(
        ({ operation }) => operation,
      );
    assert.deepEqual(await missing(), ["Read", "Write", "Create", "Write", "Read"]);
    await grant(
      "prober",
      ...onTopic(topic, "READ"),
      ["DESCRIBE", "TRANSACTIONAL_ID", id],
      ["DESCRIBE", "GROUP", id],
    );
    assert.deepEqual(await missing(), ["Write", "Create", "Write", "Read"]);
    await grant(
      "prober",
      ...onTopic(topic, "WRITE", "CREATE"),
      ["WRITE", "TRANSACTIONAL_ID", id],
      ["READ", "GROUP", id],
    );

    const ending = new AbortController();
    cleanUp(t, () => ending.abort());
    let committed = 0;
    const plan = { kafka, topic, partitions: 1, replicationFactor: 1, onRecord: () => void committed++ };
    const log = await TopicLog.open(plan, ending.signal);
    const producer = await Producer.open(defaultProducerSettings(kafka), ending.signal, id);
    producer.begin();
    await log.append([{ key: Buffer.from("k"), value: Buffer.from("v") }], producer);
    assert.deepEqual(await missing(), []);
    await producer.commit();
    await until(() => committed === 1, "the committed record");
  });
}
