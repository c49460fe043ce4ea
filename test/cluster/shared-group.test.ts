import assert from "node:assert/strict";
import { test } from "node:test";
import { createSink } from "../support/sink.js";
import { createCluster } from "./nodes.js";

test("two sinks cannot split one topic between their tables by sharing a group", async (t) => {
  const sink = await createSink(t);
  const node = await createCluster(t).start("a");
  const create = (name: string, changes = {}, state = "PAUSED") =>
    node.call("POST", "/connectors", {
      name,
      config: { ...sink.keys, "consumer.override.group.id": sink.group, ...changes },
      initial_state: state,
    });
  assert.equal((await create("first")).status, 201);

  for (const changes of [{}, { topics: "", "topics.regex": `${sink.topic}.*` }]) {
    const { status, body } = await create("second", changes);
    assert.equal(status, 400);
    assert.match(
      body.message,
      /first reads the same topic in the consumer group .* consumer\.override\.group\.id/,
    );
  }
  assert.equal((await create("elsewhere", { topics: "other" })).status, 201);

  assert.equal((await create("successor", {}, "STOPPED")).status, 201);
  assert.equal((await node.call("PUT", "/connectors/successor/pause")).status, 400);
  await node.ask("PUT", "/connectors/first/stop");
  await node.ask("PUT", "/connectors/successor/pause");
});
