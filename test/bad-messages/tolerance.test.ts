import assert from "node:assert/strict";
import { test } from "node:test";
import { groupOffsets } from "../support/kafka.js";
import { numbered, range } from "../support/messages.js";
import { lastLog } from "../support/penstock.js";
import { createSink, MODES } from "../support/sink.js";

const BAD = {
  "is not JSON": { message: '{"id":', complaint: /at offset 500: the message is not valid JSON: cut short/ },
  "PostgreSQL refuses": {
    message: '{"id":"many"}',
    complaint: /at offset 500: PostgreSQL refused column "id": invalid input syntax/,
  },
};

for (const mode of MODES) {
  for (const [kind, { message, complaint }] of Object.entries(BAD)) {
    test(`${mode}: a message that ${kind} stops the task after all before it, and loses nothing`, async (t) => {
      const sink = await createSink(t, { settings: { "db.delivery": mode } });
      await sink.produce([...numbered(0, 500), message, ...numbered(500, 900)]);

      const stopped = await sink.run();
      assert.equal(stopped.code, 1);
      const { msg } = lastLog(stopped);
      assert.match(msg, complaint);
      assert.ok(msg.startsWith(`${sink.topic}/0 at`), msg);
      assert.deepEqual(await sink.ids(), range(0, 500));
      assert.deepEqual(await groupOffsets(sink.group, sink.topic), { 0: 500 });

      await sink.load({ "errors.tolerance": "all" });
      assert.deepEqual(await sink.ids(), range(0, 900));
      assert.deepEqual(
        await sink.db.query(
          "SELECT kafka_topic, kafka_partition, kafka_offset::int, kafka_value FROM events_dead_letters",
        ),
        [
          {
            kafka_topic: sink.topic,
            kafka_partition: 0,
            kafka_offset: 500,
            kafka_value: Buffer.from(message),
          },
        ],
      );
    });
  }
}

test("a task stops at the first of two bad messages, though the later is noticed first", async (t) => {
  const sink = await createSink(t, { sql: "CREATE TABLE events (id bigint CHECK (id <> 3))" });
  await sink.produce([...numbered(0, 6), "nonsense"]);
  const { code, output } = await sink.run();
  assert.equal(code, 1);
  assert.match(output, /at offset 3: PostgreSQL refused the row: .*events_id_check/);
  assert.deepEqual(await sink.ids(), [0, 1, 2]);
});

test("a clean topic makes no dead-letter table", async (t) => {
  const sink = await createSink(t, { settings: { "errors.tolerance": "all" } });
  await sink.produce(numbered(0, 3));
  await sink.load();
  assert.equal(await sink.db.value("SELECT to_regclass('events_dead_letters')"), null);
});
