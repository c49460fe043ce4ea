import assert from "node:assert/strict";
import { test, type TestContext } from "node:test";
import { ALL, FIX, letterOffsets, replay } from "../bad-messages/replaying.js";
import { rowsOf } from "../support/record-loader.js";
import {
  type Change,
  createReplica,
  insert,
  remove,
  tombstone,
  TRUNCATE,
  UNCHANGED,
  update,
} from "./events.js";

async function loaded(t: TestContext, events: Change[]) {
  const sql =
    "CREATE TABLE events (id int PRIMARY KEY, n int CONSTRAINT small CHECK (n < 100) CHECK (n > 0), body text)";
  const replica = await createReplica(t, sql, { ...ALL, "db.truncate.enabled": true });
  await replica.topicOf("events", events);
  await replica.load();
  await replica.db.query(FIX);
  return replica;
}

test("a truncate or a delete supersedes a letter, even with an update in between, and even by force", async (t) => {
  const replica = await loaded(t, [
    insert({ id: 1, n: 100 }),
    insert({ id: 2, n: 100 }),
    update({ id: 2, n: 1 }),
    TRUNCATE,
    insert({ id: 3, n: 100 }),
    update({ id: 3, n: 1 }),
    remove(3),
    tombstone(3),
    insert({ id: 4, n: 100 }),
    update({ id: 4, n: 1 }),
    insert({ id: 5, n: 100 }),
  ]);
  assert.match(
    await replay(replica, "--force"),
    /Loaded 1 .*\nSuperseded, and deleted: 3\..*\nFollowed by .* kept: 1\./,
  );
  assert.deepEqual([await replica.ids(), await letterOffsets(replica)], [[4, 5], [8]]);
});

test("a letter that lacks a large value waits for the earlier letters of its key", async (t) => {
  const replica = await loaded(t, [
    ...[1, 2, 3].map((id) => insert({ id, n: 1, body: "old" })),
    update({ id: 1, n: 100, body: "new" }),
    update({ id: 1, n: 101, body: UNCHANGED }),
    update({ id: 2, n: 0, body: "new" }),
    update({ id: 2, n: 101, body: UNCHANGED }),
    update({ id: 3, n: 0, body: "new" }),
    update({ id: 3, n: 101, body: "newer" }),
  ]);
  assert.match(
    await replay(replica, "--offset 4"),
    /Loaded 0 .*\nPreceded by a letter of the same key, and kept: 1/,
  );
  assert.match(await replay(replica), /Loaded 3 .*\nStill bad, and kept: 2.*\nPreceded by .* kept: 1/);
  assert.deepEqual(await rowsOf(replica.db), [
    { id: 1, n: 101, body: "new" },
    { id: 2, n: 1, body: "old" },
    { id: 3, n: 101, body: "newer" },
  ]);
  assert.match(await replay(replica, "--offset 6 --force"), /Loaded 1 /);
});

test("a letter from before a change of the primary key is not advised to undo that change", async (t) => {
  const replica = await loaded(t, [insert({ id: 1, n: 100 })]);
  await replica.db.query(
    "ALTER TABLE events ADD site text, DROP CONSTRAINT events_pkey, ADD PRIMARY KEY (id, site)",
  );
  assert.match(await replay(replica), /Still bad, and kept: 1/);
  const cause = await replica.db.value<string>("SELECT error FROM events_dead_letters");
  assert.match(cause, /from before a change of the primary key/);
  assert.doesNotMatch(cause, /ALTER TABLE/);
});
