import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, symlinkSync } from "node:fs";
import { test } from "node:test";
import { FilePattern } from "../../src/files/discovery.js";
import { lines, range } from "../support/messages.js";
import { lacks } from "../support/needs.js";
import { follow } from "./harness.js";

const sorted = (ids: unknown[]) => ids.toSorted((a, b) => Number(a) - Number(b));

test("a file is read once it exists, though its folders did not either", async (t) => {
  const logs = follow(t, "a/b [1]/app.log");
  await logs.read();
  mkdirSync(logs.at("a/b [1]"), { recursive: true });
  logs.write("a/b [1]/app.log", lines(0, 2));
  logs.write("a/b [1]/app-2.log", lines(8, 9));
  assert.deepEqual(await logs.read(2), [0, 1]);
});

for (const [pattern, expected] of Object.entries({
  ".": [0, 1],
  "*.log": [0],
  "*/*.{log,txt}": [2],
  "**/*.log": [0, 2, 3],
  "**": [0, 1, 2, 3],
})) {
  test(`${pattern} names present and later files, and remembers them`, async (t) => {
    const logs = follow(t, pattern);
    logs.write("a.log", lines(0, 1));
    await logs.read();
    mkdirSync(logs.at("sub/deep"), { recursive: true });
    ["b.txt", "sub/c.log", "sub/deep/d.log", ".hidden.log"].forEach((name, i) =>
      logs.write(name, lines(i + 1, i + 2)),
    );
    await logs.read(expected.length);
    logs.stop();
    assert.deepEqual(sorted(await logs.read()), expected);
  });
}

test("a thousand files are read and followed with few open handles", async (t) => {
  const logs = follow(t, "*.log");
  const handles = () => readdirSync("/dev/fd").length;
  const before = handles();
  for (const id of range(0, 1000)) logs.write(`${id}.log`, lines(id, id + 1));
  await logs.read(1000);
  logs.append("0.log", lines(1000, 1001));
  assert.deepEqual(sorted(await logs.read(1001)), range(0, 1001));
  assert.ok(handles() - before < 100, `${handles() - before} handles are open`);
});

test("each folder goes to exactly one task", (t) => {
  const logs = follow(t);
  for (const id of range(0, 12)) {
    mkdirSync(logs.at(`${id}/old`), { recursive: true });
    for (const name of ["app.log", "old/app.log"]) logs.write(`${id}/${name}`, "");
  }
  const shares = range(0, 3).map((task) => [
    ...new FilePattern(logs.at("*/**/*.log"), { task, tasks: 3 }).list().files.values(),
  ]);
  const folders = shares.map(
    (share) => new Set(share.map(({ path }) => path.replace(/(\/old)?\/app.log/, ""))),
  );
  assert.equal(shares.flat().length, 24);
  assert.equal(
    folders.reduce((sum, each) => sum + each.size, 0),
    12,
  );
  assert.ok(folders.every((each) => each.size > 0));
});

test("a FIFO or a device is named in the log and not opened", async (t) => {
  if (lacks(t, "mkfifo")) return;
  const logs = follow(t, ".");
  execFileSync("mkfifo", [logs.at("pipe")]);
  symlinkSync("/dev/zero", logs.at("zeros"));
  logs.write("app.log", lines(0, 1));
  assert.deepEqual(await logs.read(1), [0]);
  assert.deepEqual(
    logs.warnings.toSorted(),
    ["/dev/zero", logs.at("pipe")].map((path) => `${path} is not read: it is not a regular file.`),
  );
});

test("a file is read once whatever links lead to it, and is followed where it is rotated", async (t) => {
  const logs = follow(t, "links/*");
  for (const folder of ["links", "real"]) mkdirSync(logs.at(folder));
  logs.write("real/app.log", lines(0, 2));
  for (const link of ["links/one", "links/two"]) symlinkSync("../real/app.log", logs.at(link));
  await logs.read(2);
  logs.stop();
  logs.append("real/app.log", lines(2, 3));
  logs.rename("real/app.log", "real/app.log.1");
  logs.write("real/app.log", lines(3, 4));
  assert.deepEqual(await logs.read(4), range(0, 4));
});

test("no link leads out of the allowed folders", async (t) => {
  const logs = follow(t, "open/**");
  logs.settings.allowedFolders = [logs.at("open")];
  for (const folder of ["open", "open-not"]) mkdirSync(logs.at(folder));
  logs.write("open/app.log", lines(0, 1));
  logs.write("open-not/secret", lines(1, 2));
  symlinkSync("../open-not/secret", logs.at("open/link"));
  assert.deepEqual(await logs.read(1), [0]);
  assert.match(logs.tail.trouble!, /secret lies outside the folders that the worker allows/);
});
