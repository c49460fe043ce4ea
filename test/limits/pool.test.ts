import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { WorkerPool } from "../../src/actors/worker-pool.js";
import { cleanUp, createFolder } from "../support/fixtures.js";

test("a pool's threads never load their entry by require, which aborts the process if they are ended meanwhile", async (t) => {
  const entry = join(createFolder(t), "entry.mjs");
  writeFileSync(
    entry,
    `const { stack } = new Error();
     export const loader = () => ({ kind: "done", value: stack });`,
  );
  const pool = new WorkerPool(pathToFileURL(entry), 1);
  cleanUp(t, () => pool.close());
  const stack = await pool.run<string>("loader", {});
  assert.match(stack, /ModuleJob\.run/);
  assert.doesNotMatch(stack, /ForRequire|runSync/);
});
