import assert from "node:assert/strict";
import { test } from "node:test";
import { describeEachScanner } from "../json/harness.js";
import { majorVersion } from "../support/postgres.js";
import { createSink } from "../support/sink.js";
import { type Case, casesFor, TYPES } from "./cases.js";
import { assertRejected, createHarness } from "./harness.js";

describeEachScanner((scanner) => {
  test("every example is stored or rejected as it says", async (t) => {
    const harness = await createHarness(t, { scanner });
    for (const { name, type, path, message, config, stored, rejected } of casesFor(harness.version)) {
      await t.test(name, async () => {
        const outcome = await (await harness.column(type, path, config))(message);
        if (rejected) assertRejected(outcome, rejected);
        else assert.deepEqual(outcome, { stored: await harness.print(`$1::text::${type}`, [stored]) });
      });
    }
  });
});

/** Puts a case's message under a key of its own, so that many cases can share a topic and a table. */
function nested({ message, path }: Case, key: string): { message: string; path: string } {
  const [, mark, text = ""] = /^(\uFEFF?)(.*)$/s.exec(message)!;
  return {
    message: text && `${mark}{"${key}":${text}}`,
    path: `${path[0]}@${key}${path.length > 1 ? path : ""}`,
  };
}

for (const handling of [undefined, "strip", "replace"]) {
  test(`the examples hold through Kafka, with db.nul.handling ${handling ?? "unset"}`, async (t) => {
    const cases = casesFor(await majorVersion())
      .filter(({ config }) => config?.["db.nul.handling"] === handling)
      .map((each, i) => ({ ...each, ...nested(each, `c${i}`), column: `c${i}` }));
    const units = cases.map(({ column, config }) => [`db.epoch.unit.${column}`, config?.["db.epoch.unit"]]);
    const sink = await createSink(t, {
      sql: `${TYPES} CREATE TABLE events (id int, ${cases.map(({ column, type }) => `${column} ${type}`).join()})`,
      columns: { id: "$offset", ...Object.fromEntries(cases.map(({ column, path }) => [column, path])) },
      settings: { "errors.tolerance": "all", "db.nul.handling": handling, ...Object.fromEntries(units) },
    });
    await sink.produce(cases.map(({ message }) => message));
    await sink.load();

    for (const [offset, { name, type, column, stored, rejected }] of cases.entries()) {
      const rows = await sink.db.query(`SELECT ${column}::text AS value FROM events WHERE id = $1`, [offset]);
      const expected = rejected
        ? []
        : await sink.db.query(`SELECT $1::text::${type}::text AS value`, [stored]);
      assert.deepEqual(rows, expected, name);
      if (!rejected) continue;
      const letter = "SELECT error FROM events_dead_letters WHERE kafka_offset = $1";
      assertRejected({ rejected: await sink.db.value(letter, [offset]) }, rejected);
    }
  });
}
