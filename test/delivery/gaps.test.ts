import assert from "node:assert/strict";
import { test, type TestContext } from "node:test";
import { recreateTopic, withAdmin } from "../support/kafka.js";
import { numbered, range } from "../support/messages.js";
import { lacks } from "../support/needs.js";
import { createSink, type Sink } from "../support/sink.js";
import { until } from "../support/wait.js";

const CONTINUE = { "errors.offset.gap": "continue" };

async function recreate(t: TestContext, sink: Sink, messages: string[]) {
  await recreateTopic(t, sink.topic);
  await sink.produce(messages);
}

async function assertStopsThenContinues(sink: Sink, gap: RegExp, before: number[], after: number[]) {
  const stopped = await sink.run();
  assert.equal(stopped.code, 1);
  assert.match(stopped.output, gap);
  assert.deepEqual(await sink.ids(), before);

  const { output } = await sink.load(CONTINUE);
  assert.match(output, new RegExp(`"level":40.*${gap.source}`));
  assert.deepEqual(await sink.ids(), [...before, ...after]);
}

for (const mode of ["synchronized", "guaranteed"]) {
  test(`${mode}: a stored offset that retention removed is never passed over in silence`, async (t) => {
    if (lacks(t, "real Kafka")) return;
    const sink = await createSink(t, {
      settings: { "db.delivery": mode },
      topicConfig: { "retention.ms": 3_600_000, "segment.ms": 1000 },
    });
    const recent = Date.now();
    await sink.produce(numbered(0, 5).map((value) => ({ value, timestamp: recent - 1_800_000 })));
    await sink.load();
    await sink.produce(numbered(5, 8).map((value) => ({ value, timestamp: recent - 1_800_000 })));
    await sink.produce(numbered(8, 10));
    await withAdmin(async (admin) => {
      const configEntries = [{ name: "retention.ms", value: "900000" }];
      await admin.alterConfigs({
        validateOnly: false,
        resources: [{ type: 2, name: sink.topic, configEntries }],
      });
      await until(async () => (await admin.fetchTopicOffsets(sink.topic))[0]!.low === "8", "retention");
    });
    await assertStopsThenContinues(
      sink,
      /the stored offset is 5, but the log now starts at 8/,
      range(0, 5),
      [8, 9],
    );
  });
}

test("a topic recreated is a gap, though it has grown past the stored offset", async (t) => {
  const sink = await createSink(t);
  await sink.produce(numbered(0, 5));
  await sink.load();
  await recreate(t, sink, numbered(100, 120));
  await assertStopsThenContinues(sink, /deleted and recreated/, range(0, 5), range(100, 120));
  await sink.load();
  assert.equal(await sink.count(), 25);
});

for (const [mode, policy] of [
  ["synchronized", "continue"],
  ["fastest", "fail"],
]) {
  test(`${mode}: a topic recreated behind a running sink's back follows errors.offset.gap=${policy}`, async (t) => {
    const sink = await createSink(t, {
      settings: { "db.delivery": mode, "errors.offset.gap": policy, "consumer.session.timeout.ms": 30_000 },
    });
    await sink.produce(numbered(0, 5));
    const penstock = sink.start();
    await sink.untilRows(5);
    penstock.signal("SIGSTOP");
    await recreate(t, sink, numbered(100, 120));
    penstock.signal("SIGCONT");
    await penstock.waitForLog(/deleted and recreated/);
    if (policy === "fail") assert.equal((await penstock.exited).code, 1);
    else await sink.untilRows(25);
    assert.deepEqual(await sink.ids(), [...range(0, 5), ...(policy === "fail" ? [] : range(100, 120))]);
  });
}
