// A role with only the grants that docs/connections.md lists.
import assert from "node:assert/strict";
import { test, type TestContext } from "node:test";
import { numbered, range } from "../support/messages.js";
import { lastLog, runPenstock } from "../support/penstock.js";
import { createRole } from "../support/postgres.js";
import { createSink, MODES, PACKAGE } from "../support/sink.js";

async function createLimitedSink(t: TestContext) {
  const { name: role, urlOf } = await createRole(t);
  const sink = await createSink(t, {
    sql: `CREATE SCHEMA app;
          CREATE TABLE app.events (n serial, m bigint GENERATED ALWAYS AS IDENTITY, id bigint CHECK (id >= 0))`,
    settings: { "db.schema": "app", "errors.tolerance": "all" },
  });
  await sink.db.query(
    `REVOKE ALL ON DATABASE ${sink.db.name} FROM PUBLIC; REVOKE ALL ON SCHEMA public FROM PUBLIC;
     GRANT CONNECT ON DATABASE ${sink.db.name} TO ${role}`,
  );
  const asRole = { "db.url": urlOf(sink.db) };

  /** Each round has a message that is not JSON, and a row that PostgreSQL refuses. */
  async function loadInEveryMode(): Promise<void> {
    for (const [round, mode] of MODES.entries()) {
      await sink.produce([...numbered(round * 10, round * 10 + 10), "{", '{"id":-1}']);
      await sink.load({ ...asRole, "db.delivery": mode });
      const ids = await sink.db.value("SELECT array_agg(id::int ORDER BY id) FROM app.events");
      assert.deepEqual(ids, range(0, round * 10 + 10), mode);
      assert.equal(await sink.db.value("SELECT count(*)::int FROM app.events_dead_letters"), 2 * round + 2);
    }
  }
  return { sink, role, asRole, loadInEveryMode };
}

test("a role that may create what it needs runs in every mode", async (t) => {
  const { sink, role, loadInEveryMode } = await createLimitedSink(t);
  await sink.db.query(
    `GRANT USAGE, CREATE ON SCHEMA app TO ${role};
     GRANT INSERT ON app.events TO ${role};
     GRANT USAGE ON SEQUENCE app.events_n_seq TO ${role};
     GRANT CREATE ON DATABASE ${sink.db.name} TO ${role}`,
  );
  await loadInEveryMode();
});

test("each missing grant fails at once with its cure, and the cures are enough for every mode", async (t) => {
  const { sink, role, asRole, loadInEveryMode } = await createLimitedSink(t);

  async function refusal(): Promise<string> {
    const outcome = await sink.run(asRole);
    assert.equal(outcome.code, 2, outcome.output);
    return lastLog(outcome).msg;
  }
  async function cure(expected: RegExp): Promise<void> {
    const message = await refusal();
    assert.match(message, expected);
    for (const [, statements] of message.matchAll(/Run: (.*?;)(?= [A-Z][a-z ]|$)/g))
      await sink.db.query(statements!);
  }
  async function curePackage(): Promise<void> {
    const message = await refusal();
    const [, command] = /run: penstock (sql install .*)$/.exec(message) ?? assert.fail(message);
    const words = command!.replace("postgres://ADMIN@HOST/DATABASE", sink.db.url).split(" ");
    const { code, output } = await runPenstock(t, words);
    assert.equal(code, 0, output);
  }

  await cure(/GRANT USAGE ON SCHEMA app TO/);
  await cure(/GRANT USAGE ON SEQUENCE app\.events_n_seq TO.*GRANT INSERT ON app\.events TO/);
  await cure(/CREATE TABLE .*events_dead_letters.*GRANT/);
  await curePackage();
  await sink.db.query(`REVOKE ALL ON app.events_dead_letters FROM ${role}`);
  await cure(/Run: GRANT .* ON app\.events_dead_letters TO/);
  await sink.db.query(`REVOKE ALL ON SCHEMA ${PACKAGE} FROM ${role}`);
  await curePackage();
  await loadInEveryMode();
});
