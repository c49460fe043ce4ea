import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { configReference, REFERENCE_FILE } from "../../dev/config-reference.js";
import { CONNECTOR_TYPES, connectorKeys } from "../../src/config/connector.js";
import { describeKeys, type KeyGroup } from "../../src/config/reading/keys.js";
import { loadConfiguration } from "../../src/config/load.js";
import { WORKER_KEYS } from "../../src/config/worker.js";
import { load, refusal, save, type Settings, sinkOf } from "../support/config.js";

const page = readFileSync(REFERENCE_FILE, "utf8");
const sinkKeys = connectorKeys(CONNECTOR_TYPES[0]!);

test("the reference page is current", async () => {
  assert.ok(page === (await configReference()), "docs/configuration.md is stale. Run npm run docs:config.");
});

test("the reference page's example loads", () => {
  const example = /```properties\n(.*?)```/s.exec(page)![1]!;
  const loaded = loadConfiguration([save(example)], { LOADER_PASSWORD: "p" });
  assert.deepEqual([sinkOf(loaded).database.password, loaded.notices], ["p", []]);
});

test("every key that is described is also read", () => {
  const unfilled = (groups: KeyGroup[]) =>
    Object.fromEntries(describeKeys(groups).map(({ name }) => [name, "${env:ABSENT}"]));
  const read = (sink: Settings, worker: Settings) =>
    refusal(() => load(sink, worker))
      .problems.filter(({ message }) => message.includes("ABSENT"))
      .map(({ key }) => key);
  const [sink, worker] = [unfilled(sinkKeys), unfilled(WORKER_KEYS)];
  // These count only for a sink that reads keys, and has a dead-letter topic.
  const conditional = (all: Settings) =>
    Object.fromEntries(
      Object.entries(all).filter(([key]) => /^(key\.converter|producer\.override)/.test(key)),
    );
  const using = {
    "db.json.parse": "$key,/@total",
    "errors.tolerance": "all",
    "errors.deadletterqueue.topic.name": "dead",
  };
  assert.deepEqual(
    [
      ...read(sink, worker),
      ...read({ ...using, ...conditional(sink) }, {}),
      ...read(using, conditional(worker)),
    ].sort(),
    [...Object.keys(worker), ...Object.keys(sink)].sort(),
  );
});

test("a key's description has its type, default, choices and secrecy", () => {
  const keys = describeKeys(sinkKeys);
  const {
    type,
    default: fallback,
    choices,
    required,
    importance,
  } = keys.find(({ name }) => name === "db.delivery")!;
  assert.deepEqual(
    [type, fallback, choices, required, importance],
    ["STRING", "synchronized", ["synchronized", "guaranteed", "fastest"], false, "high"],
  );
  const sensitive = keys.filter(({ name }) =>
    /password|jaas|url(?!encode)|secret|token$|keystore\.key|user\.info/.test(name),
  );
  assert.deepEqual(
    sensitive.map(({ secret }) => secret),
    Array(26).fill(true),
  );
});
