/** The clock is moved while the thread has had no turn, which is how a stuck thread looks from outside. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { MessageChannel } from "node:worker_threads";
import { ParsePoolShare } from "../../src/actors/parse-pool.js";
import { TaskThread } from "../../src/actors/task-thread.js";
import type { TaskSpec } from "../../src/actors/task.js";
import { untilNextBeatMs } from "../../src/core/waiting.js";
import { cleanUp } from "../support/fixtures.js";

test("a parse job that never ends costs its shared pool, and each task then gets answers again", async (t) => {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const join = () => {
    const share = new ParsePoolShare();
    cleanUp(t, () => share.close());
    return async (stuckMs: number) => {
      const job = share.submit("encode", {});
      t.mock.timers.tick(stuckMs);
      return (await job).kind;
    };
  };
  const first = join();
  assert.notEqual(await first(60_000), "lost", "A task that is alone holds up no other.");
  const second = join();
  assert.notEqual(await first(59_000), "lost");
  assert.equal(await first(60_000), "lost");
  assert.notEqual(await second(0), "lost");
  assert.notEqual(await first(60_000), "lost", "It now has a pool of its own.");
});

test("a thread that stands still is ended, unless it has only one task", async (t) => {
  t.mock.timers.enable({ apis: ["setInterval"] });
  const reasons = [1, 2].map(async (tasks) => {
    const thread = TaskThread.unshared();
    for (let i = 0; i < tasks; i++) {
      const { port1, port2 } = new MessageChannel();
      thread.start({} as TaskSpec, port1, port2);
    }
    for (let ping = 0; ping < 4; ping++) t.mock.timers.tick(10_000);
    await thread.terminate("the test ended it");
    return thread.gone.reason.message;
  });
  assert.deepEqual(await Promise.all(reasons), ["the test ended it", "one of its tasks held up the others"]);
});

test("idle tasks wake on the same beat, and none waits longer than its period or wakes twice", () => {
  for (const nowMs of [3001, 4200.5, 5600])
    assert.equal(Math.floor(nowMs + untilNextBeatMs(3000, nowMs)), 6000);
  for (const nowMs of [5999.5, 6000]) assert.equal(untilNextBeatMs(3000, nowMs), 3000);
});
