import { test } from "node:test";
import { assertRefused, load } from "../support/config.js";

test("a key that the write mode would ignore is refused, and so is an unlisted column", () => {
  const upsert = { "db.write.mode": "upsert" };
  assertRefused(() => load({ "db.key.columns": "id" }), "db.key.columns", /db\.write\.mode=upsert/);
  assertRefused(() => load({ "db.delete.enabled": "true" }), "db.delete.enabled", /db\.write\.mode=upsert/);
  assertRefused(
    () => load({ "db.write.mode": "ignore", "db.version.column": "id" }),
    "db.version.column",
    /Only upserts/,
  );
  assertRefused(
    () => load({ ...upsert, "db.key.columns": "id,shop" }),
    "db.key.columns",
    /not in db\.columns/,
  );
  assertRefused(
    () => load({ ...upsert, "db.version.column": "at" }),
    "db.version.column",
    /not in db\.columns/,
  );
});
