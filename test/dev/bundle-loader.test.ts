import assert from "node:assert/strict";
import { copyFileSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { test, type TestContext } from "node:test";
import { inProject } from "../../dev/support/project.js";
import { createFolder } from "../support/fixtures.js";

const source = (word: string) => `module.exports = "${word}";`;

/** A bundle that says "the text", beside bytecode that says "the code". V8 compares only the sources' lengths. */
function wordOf(t: TestContext, change: (path: string) => void = () => undefined) {
  const folder = createFolder(t);
  const path = join(folder, "bundle.js");
  copyFileSync(inProject("dist/chunks/loader.cjs"), join(folder, "loader.cjs"));
  const { load, compile, bytecodeFile } = createRequire(path)("./loader.cjs");
  writeFileSync(path, source("the text"));
  writeFileSync(`${path}.bytecode`, bytecodeFile(compile(path, source("the code")), source("the text")));
  change(path);
  return load("bundle.js");
}

test("a bundle runs from its bytecode", (t) => {
  assert.equal(wordOf(t), "the code");
});

test("bytecode is passed over if its bundle was edited, or it is damaged, absent or of another machine", (t) => {
  assert.equal(
    wordOf(t, (path) => writeFileSync(path, source("the edit"))),
    "the edit",
  );
  const changes = [
    (path: string) => rmSync(path),
    (path: string) => writeFileSync(path, ""),
    (path: string) =>
      writeFileSync(path, readFileSync(path, "latin1").replace("the code", "the c0de"), "latin1"),
    () => {
      const { arch } = process;
      Object.defineProperty(process, "arch", { value: "another" });
      t.after(() => Object.defineProperty(process, "arch", { value: arch }));
    },
  ];
  for (const change of changes)
    assert.equal(
      wordOf(t, (path) => change(`${path}.bytecode`)),
      "the text",
    );
});
