import assert from "node:assert/strict";
import { test } from "node:test";
import { startMemoryBroker } from "../../dev/servers/broker/start.js";
import { stopAfter } from "../support/fixtures.js";
import { createTopic, produce } from "../support/kafka.js";
import { numbered, range } from "../support/messages.js";
import { lacks } from "../support/needs.js";
import { lastLog } from "../support/penstock.js";
import { createSink, PACKAGE } from "../support/sink.js";

test("a second connector is refused while the first runs, and loads everything under a db.state.name", async (t) => {
  const sink = await createSink(t);
  await sink.produce(range(0, 5).map((id) => JSON.stringify({ id, other: 100 + id })));
  const first = sink.start();
  await sink.untilRows(5);

  const second = { name: `${sink.name}_second`, "db.json.parse": "/@other" };
  const attempts = [
    sink.run(second),
    sink.run({ ...second, name: `${sink.name}_third`, "db.delivery": "guaranteed" }),
    sink.command(["check"], second),
    sink.command(["offsets", "reset", "--to", "earliest"], { ...second, name: `${sink.name}_fourth` }),
  ];
  for (const { code, output } of await Promise.all(attempts)) {
    assert.equal(code, 2, output);
    assert.match(output, new RegExp(`consumer group ${sink.group}, which is running.*db\\.state\\.name`));
  }
  assert.deepEqual(await sink.storedOffsets(), { 0: 5 });

  await sink.load({ ...second, "db.state.name": "it's the other" });
  await first.terminate();
  assert.deepEqual(await sink.ids(), [...range(0, 5), ...range(100, 105)]);
  const named = "('public', 'events', 'it''s the other')";
  assert.equal(await sink.db.value(`SELECT kafkaOffset::int FROM ${PACKAGE}.state${named}`), 5);
  await sink.db.query(`SELECT ${PACKAGE}.drop${named}`);
  assert.deepEqual(await sink.db.query(`SELECT * FROM ${PACKAGE}.state${named}`), []);
  assert.deepEqual(await sink.storedOffsets(), { 0: 5 });
});

test("a renamed connector carries on, and is warned once", async (t) => {
  const sink = await createSink(t);
  await sink.produce(numbered(0, 5));
  await sink.load();
  await sink.produce(numbered(5, 8));
  const renamed = { name: `${sink.name}_renamed` };
  const warning = new RegExp(`"level":40.*group ${sink.group}, which has no members.*db\\.state\\.name`);
  assert.match((await sink.load(renamed)).output, warning);
  assert.doesNotMatch((await sink.load(renamed)).output, /"level":40/);
  assert.deepEqual(await sink.ids(), range(0, 8));
});

test("a topic of the same name in another cluster is called that, and can have offsets of its own", async (t) => {
  if (lacks(t, "real Kafka")) return; // All in-memory brokers have one cluster id.
  const sink = await createSink(t);
  await sink.produce(numbered(0, 5));
  const first = sink.start({ "errors.offset.gap": "continue" });
  await sink.untilRows(5);
  const { bootstrap: brokers } = await stopAfter(t, startMemoryBroker());
  await produce(await createTopic(t, { name: sink.topic, brokers }), numbered(100, 108), { brokers });
  const elsewhere = { "bootstrap.servers": brokers };

  const refused = await sink.run(elsewhere);
  assert.equal(refused.code, 1);
  assert.match(lastLog(refused).msg, /belongs to the Kafka cluster \S+, but this is .*db\.state\.name/);
  assert.doesNotMatch(refused.output, /recreated/);
  await sink.load({ ...elsewhere, "db.state.name": "elsewhere" });
  assert.deepEqual(await sink.ids(), [...range(0, 5), ...range(100, 108)]);

  // Told to pass over gaps, the two would take the row from each other for ever.
  await sink.load({ ...elsewhere, "errors.offset.gap": "continue" });
  await sink.produce(numbered(5, 6));
  await first.waitForLog(/taken over by a connector of the Kafka cluster/);
  assert.equal((await first.exited).code, 1);
});
