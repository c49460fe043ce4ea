import assert from "node:assert/strict";
import { once } from "node:events";
import {
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { test, type TestContext } from "node:test";
import { Worker } from "node:worker_threads";
import { kafkaAt } from "../../dev/support/own-client.js";
import type { OffsetStorage } from "../../src/config/offsets.js";
import { replaceFile } from "../../src/offsets/replace-file.js";
import { type OffsetStore, openOffsetStore } from "../../src/offsets/store.js";
import { createFolder, uniqueName } from "../support/fixtures.js";
import { createTopic, kafkaBrokers, produce } from "../support/kafka.js";
import { lacks } from "../support/needs.js";
import { futureTopic, lifetime, openProducer, readTopic } from "./writing.js";

/** Written by Connect's own FileOffsetBackingStore: see ConnectOffsets.java beside it. */
const CONNECT_FILE = readFileSync(new URL("fixtures/connect.offsets", import.meta.url));

const at = (partition: string, offset: number) => ({ partition: { partition }, offset: { offset } });
const newFile = (t: TestContext) => ({ kind: "file", path: join(createFolder(t), "offsets") }) as const;
const inTopic = (topic: string) =>
  ({ kind: "topic", kafka: kafkaAt(kafkaBrokers()), topic, partitions: 3, replicationFactor: -1 }) as const;

function open(t: TestContext, storage: OffsetStorage, connector = "events") {
  return openOffsetStore(storage, connector, lifetime(t));
}

async function sorted(store: OffsetStore) {
  const nameOf = (entry: object) => JSON.stringify(entry);
  return (await store.read()).sort((a, b) => (nameOf(a) < nameOf(b) ? -1 : 1));
}

for (const kind of ["file", "topic"]) {
  test(`a ${kind} keeps, replaces and deletes each connector's offsets`, async (t) => {
    const storage: OffsetStorage =
      kind === "file" ? { kind, path: join(createFolder(t), "new", "offsets") } : inTopic(futureTopic(t));
    const [store, other] = [await open(t, storage), await open(t, storage, "other")];
    assert.deepEqual(await store.read(), []);
    await store.write([at("a", 1), at("b", 2), { partition: { x: 1, y: 2 }, offset: { offset: 3 } }]);
    await other.write([at("a", 9)]);
    await store.write([at("a", 4), { partition: { y: 2, x: 1 }, offset: null }]);
    assert.deepEqual(await sorted(await open(t, storage)), [at("a", 4), at("b", 2)]);
    assert.deepEqual(await other.read(), [at("a", 9)]);
  });
}

test("threads that write one file at once lose no update", async (t) => {
  const storage = newFile(t);
  const module = new URL("../../src/offsets/store.ts", import.meta.url).href;
  const script = `(async () => {
    const { module, storage, name } = require("node:worker_threads").workerData;
    const { openOffsetStore } = await (await import("tsx/esm/api")).tsImport(module, module);
    const store = await openOffsetStore(storage, "events", new AbortController().signal);
    for (let n = 10; n < 35; n++) await store.write([{ partition: { partition: name + n }, offset: { offset: n } }]);
  })()`;
  const names = ["a", "b", "c", "d"];
  const start = (name: string) =>
    new Worker(script, { eval: true, execArgv: [], workerData: { module, storage, name } });
  await Promise.all(names.map((name) => once(start(name), "exit")));
  const expected = names.flatMap((name) =>
    Array.from({ length: 25 }, (_, n) => at(`${name}${n + 10}`, n + 10)),
  );
  assert.deepEqual(await sorted(await open(t, storage)), expected);
  assert.deepEqual(readdirSync(join(storage.path, "..")), ["offsets"]);
});

test("a writer that stalls or dies holds nobody up for long, and undoes nobody's update", async (t) => {
  const { path } = newFile(t);
  writeFileSync(path, "");
  mkdirSync(`${path}.lock`);
  const signal = lifetime(t);
  const append = (text: string) => Promise.resolve(readFileSync(path, "utf8") + text);
  let overtaking: Promise<void> | undefined;
  const stallOnce = async () => {
    const content = await append("slow;");
    await (overtaking ??= replaceFile(path, () => append("quick;"), signal));
    return content;
  };
  await replaceFile(path, stallOnce, signal);
  assert.equal(readFileSync(path, "utf8"), "quick;slow;");
});

test("a file that is a link stays one", async (t) => {
  const [link, target] = [newFile(t), newFile(t)];
  writeFileSync(target.path, "");
  symlinkSync(target.path, link.path);
  await (await open(t, link)).write([at("a", 1)]);
  assert.ok(lstatSync(link.path).isSymbolicLink());
  assert.deepEqual(await (await open(t, target)).read(), [at("a", 1)]);
});

test("Connect's file is taken up, and kept as a backup at the first write", async (t) => {
  const storage = newFile(t);
  const backup = `${storage.path}.connect-backup`;
  writeFileSync(storage.path, CONNECT_FILE);
  const store = await open(t, storage);
  const theirs = [at("/var/log/é.log", 5_000_000_000), at("enveloped", 7)];
  assert.deepEqual(await sorted(store), theirs);
  assert.ok(!existsSync(backup));
  await store.write([at("new", 1)]);
  await store.write([at("new", 2)]);
  assert.deepEqual(await sorted(store), [...theirs, at("new", 2)]);
  assert.deepEqual(await (await open(t, storage, "other")).read(), [at("theirs", 1)]);
  assert.deepEqual(readFileSync(backup), CONNECT_FILE);
  assert.equal(JSON.parse(readFileSync(storage.path, "utf8")).version, 1);
});

test("a file that is damaged, foreign or newer is refused and left alone", async (t) => {
  const storage = newFile(t);
  const store = await open(t, storage);
  const ours = (rest: string) => `{"format":"penstock-source-offsets",${rest}}`;
  const cases: [string | Buffer, RegExp][] = [
    ["password=secret", /is not an offsets file: it is not JSON\. Restore/],
    ["{}", /does not name the format/],
    [ours('"version":2'), /version 2.*Upgrade/],
    [ours('"version":1,"offsets":[{}]'), /an entry lacks/],
    [CONNECT_FILE.subarray(0, -9), /cut short/],
    [
      Buffer.from(CONNECT_FILE.toString("latin1").replace("HashMap", "TreeMap"), "latin1"),
      /other than a map/,
    ],
  ];
  for (const [content, message] of cases) {
    writeFileSync(storage.path, content);
    await assert.rejects(store.read(), { kind: "mistake", message });
    await assert.rejects(store.write([at("a", 1)]), { kind: "mistake", message });
    assert.deepEqual(readFileSync(storage.path), Buffer.from(content));
  }
  const misplaced = await open(t, { kind: "file", path: join(storage.path, "below") });
  await assert.rejects(misplaced.write([at("a", 1)]), {
    kind: "mistake",
    message: /offset\.storage\.file\.filename/,
  });
});

test("a topic holds Connect's keys and values, and another writer's key keeps its spelling", async (t) => {
  if (lacks(t, "kcat")) return;
  const topic = await createTopic(t, { config: { "cleanup.policy": "compact" } });
  const enveloped = '{"schema":null,"payload":["events",{"partition":"old"}]}';
  const written = [
    { key: enveloped, value: '{"schema":null,"payload":{"offset":7}}' },
    { key: "not JSON", value: "x" },
    { key: '["other",{"partition":"p"}]', value: "not JSON" },
  ];
  await produce(topic, written);
  const store = await open(t, inTopic(topic));
  assert.deepEqual(await store.read(), [at("old", 7)]);
  await store.write([at("new", 1), { partition: { partition: "old" }, offset: null }]);
  assert.deepEqual(await store.read(), [at("new", 1)]);
  assert.deepEqual((await readTopic(topic, { format: "%k %s" })).slice(written.length), [
    '["events",{"partition":"new"}] {"offset":1}',
    `${enveloped} NULL`,
  ]);
  await assert.rejects((await open(t, inTopic(topic), "other")).read(), /at offset 2.*not a JSON object/);
});

test("offsets that join a transaction share its fate", async (t) => {
  if (lacks(t, "real Kafka")) return;
  const store = await open(t, inTopic(futureTopic(t)));
  const id = uniqueName("txn");
  const producer = await openProducer(t, { id });
  producer.begin();
  await store.write([at("a", 1)], producer);
  await producer.commit();
  assert.deepEqual(await store.read(), [at("a", 1)]);
  producer.begin();
  await store.write([at("a", 2), at("b", 2)], producer);
  producer.close();
  await openProducer(t, { id });
  assert.deepEqual(await store.read(), [at("a", 1)]);
});
