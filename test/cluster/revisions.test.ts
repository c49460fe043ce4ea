import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { keyOf, type StoredRecord, textOf } from "../../src/service/cluster/records.js";
import { Revisions } from "../../src/service/cluster/revisions.js";
import { trials } from "../support/trials.js";

function read(log: StoredRecord[]): Revisions {
  const revisions = new Revisions();
  for (const record of log) revisions.apply(record);
  return revisions;
}

function change(name: string, revision: number, writer: number, text: string): StoredRecord {
  const parts = ["connector", name, revision, writer];
  return { key: keyOf(...parts), parts, text };
}

test("the config topic reads the same however far it has been compacted", () => {
  const anyStep = fc.record({
    name: fc.constantFrom("a", "b"),
    /** How many records its writer had yet to read. */
    behind: fc.nat(6),
    deletes: fc.boolean(),
    tidies: fc.boolean(),
  });
  fc.assert(
    fc.property(fc.array(anyStep, { maxLength: 30 }), fc.nat(), fc.nat(), (steps, cleaned, expired) => {
      const log: StoredRecord[] = [];
      steps.forEach(({ name, behind, deletes, tidies }, writer) => {
        const seen = read(log.slice(0, Math.max(0, log.length - behind)));
        const revision = (seen.inForce.get(name)?.revision ?? 0) + 1;
        log.push(change(name, revision, writer, textOf({ connector: deletes ? null : { writer } })));
        if (tidies) for (const key of seen.outranked) log.push({ key, parts: [], text: null });
      });
      const [cleanedTo, expiredTo] = [cleaned % (log.length + 1), expired % (log.length + 1)];
      const compacted = log.filter(({ key, text }, offset) => {
        if (offset >= cleanedTo) return true;
        if (text === null) return offset >= expiredTo;
        return !log.slice(offset + 1).some((later) => later.key === key);
      });
      assert.deepEqual(read(compacted).inForce, read(log).inForce);
    }),
    trials(1, 500),
  );
});

test("of two changes to one revision the first wins, and a later format is not read as ours", () => {
  const [first, second] = [1, 2].map((writer) => change("a", 1, writer, textOf({ connector: { writer } })));
  const revisions = read([first!, second!]);
  assert.deepEqual(
    [revisions.inForce.get("a")!.connector, [...revisions.outranked]],
    [{ writer: 1 }, [second!.key]],
  );
  revisions.apply(change("a", 2, 3, '{"version":2,"connector":null}'));
  assert.equal(revisions.inForce.get("a")!.connector, undefined);
});
