import assert from "node:assert/strict";
import { test } from "node:test";
import { freePort } from "../../dev/servers/server.js";
import { groupOffsets } from "../support/kafka.js";
import { createSink, PACKAGE } from "../support/sink.js";

const TABLE = {
  sql: "CREATE TABLE events (n serial, id bigint CHECK (id > 0), code varchar(3), at timestamptz, doc jsonb)",
  columns: { id: "/@id", code: "/@code", at: "/@at", doc: "/@doc" },
};

test("check shows what the first messages would become, and writes nothing", async (t) => {
  const sink = await createSink(t, {
    ...TABLE,
    settings: { "db.epoch.unit": "s", "errors.tolerance": "all" },
  });
  await sink.db.query(`ALTER DATABASE ${sink.db.name} SET timezone = 'UTC'`);
  await sink.produce([
    '{"id":1e1,"code":"a\\tb","at":1700000000,"doc":{"b":1}}',
    '{"id":2,"code":"four"}',
    null,
    '{"id":3}',
  ]);
  const { code, stdout } = await sink.command(["check"]);
  assert.equal(code, 0, stdout);
  assert.match(
    stdout,
    /\/0@0 +10 +a\\x09b +2023-11-14 22:13:20\+00 +\{"b": 1\}\n.*\/0@3 +3 +NULL +NULL +NULL\n/,
  );
  assert.match(stdout, /offset 1 would be a dead letter: PostgreSQL refused column "code": value too long/);
  assert.match(stdout, /offset 2 is a tombstone/);
  assert.match(stdout, /It can run, but 1 of 3 previewed messages would not be loaded/);
  assert.doesNotMatch(stdout, /Ready to run|No column holds/);
  assert.deepEqual(
    await sink.db.query(
      `SELECT (SELECT count(*)::int FROM events) AS rows, is_called, to_regnamespace($1) AS package,
         to_regclass('events_dead_letters') AS letters FROM events_n_seq`,
      [PACKAGE],
    ),
    [{ rows: 0, is_called: false, package: null, letters: null }],
  );
  assert.deepEqual(await groupOffsets(sink.group, sink.topic), {});
});

test("check reports the mistakes of both servers together", async (t) => {
  const sink = await createSink(t, TABLE);
  const { code, stdout } = await sink.command(["check"], {
    topics: "absent_topic",
    "db.columns": "id,cod,at,dok",
  });
  assert.equal(code, 2);
  assert.match(
    stdout,
    /FAIL .*no column cod.*no column dok[^]*FAIL +Kafka has no topic absent_topic[^]*Found 2 problems/,
  );
});

test("check finds settings that do not fit the messages", async (t) => {
  const sink = await createSink(t, TABLE);
  await sink.produce(['{"id":1,"at":1700000101}', '{"id":0}']);
  const mistakes = [
    [{}, /Set db\.epoch\.unit\.at to[^]*events_id_check/],
    [{ "db.json.parse": "/@a,/@b,/@c,/@d" }, /No path matches/],
    [
      { "value.converter": "JsonConverter", "errors.tolerance": "all" },
      /value\.converter\.schemas\.enable=false/,
    ],
  ] as const;
  for (const [change, complaint] of mistakes) {
    const { code, stdout } = await sink.command(["check"], change);
    assert.equal(code, 2, stdout);
    assert.match(stdout, complaint);
  }
});

test("check does not wait for a server that is down", async (t) => {
  const sink = await createSink(t);
  const nobody = `127.0.0.1:${await freePort()}`;
  const { code, stdout } = await sink.command(["check"], {
    "bootstrap.servers": nobody,
    "db.url": `postgres://u@${nobody}/d`,
  });
  assert.equal(code, 1);
  assert.match(stdout, /FAIL .*PostgreSQL.*ECONNREFUSED[^]*FAIL .*Kafka.*ECONNREFUSED/);
});

test("check shows wide rows one below another, and names the fields that no column holds", async (t) => {
  const sink = await createSink(t, { ...TABLE, columns: { ...TABLE.columns, doc: "/@user/@doc" } });
  await sink.produce([`{"id":1,"user":{"doc":{"a":"${"x".repeat(200)}"},"name":"n"},"extra":{"b":1}}`]);
  const { code, stdout } = await sink.command(["check"], {}, { env: { COLUMNS: "60" } });
  assert.equal(code, 0, stdout);
  assert.match(stdout, /\/0@0\n {4}id {4}1\n {4}doc {3}\{"a": "x{42}…\n {4}NULL in 2 columns: code, at\n/);
  assert.match(stdout, /No column holds 2 fields: \/@user\/@name, \/@extra\.[^]*Ready to run/);
});
