// What the manual shows but cannot run here must at least name keys, commands, flags and pages that exist.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { parse } from "dot-properties";
import { createAuthority } from "../../dev/servers/certificates.js";
import { inProject } from "../../dev/support/project.js";
import { CONNECTOR_TYPES, connectorKeys } from "../../src/config/connector.js";
import { loadObjects } from "../../src/config/load.js";
import { describeKeys } from "../../src/config/reading/keys.js";
import { WORKER_KEYS } from "../../src/config/worker.js";
import { SINK } from "../support/config.js";
import { createFolder } from "../support/fixtures.js";
import { lacks } from "../support/needs.js";
import { runPenstock } from "../support/penstock.js";
import { PAGES } from "./pages.js";

const blocksIn = (...languages: string[]) =>
  PAGES.flatMap(({ path, blocks }) =>
    blocks.filter(({ language }) => languages.includes(language)).map(({ text }) => ({ path, text })),
  );

test("every properties snippet is accepted, with no key ignored", (t) => {
  if (lacks(t, "openssl")) return;
  const authority = createAuthority(createFolder(t), "manual");
  const namesOf = (groups: typeof WORKER_KEYS) => new Set(describeKeys(groups).map(({ name }) => name));
  const [workerKeys, ownKeys] = [namesOf(WORKER_KEYS), namesOf(CONNECTOR_TYPES.flatMap(connectorKeys))];
  for (const { path, text } of blocksIn("properties")) {
    // Secrets and certificates are the reader's own.
    const entries = Object.entries(parse(text) as Record<string, string>).map(([key, value]) => [
      key,
      value
        .replace("${env:DATABASE_URL}", "postgres://loader@localhost/shop")
        .replace(/\$\{(env|file):.*?\}/g, "name:secret")
        .replace(/[\w/.-]*(ca\.pem|ca\.crt|bundle\.pem)/g, authority.certFile)
        .replace(/\/etc\/[\w/.-]*\.pem/g, authority.storeFile),
    ]);
    const isWorkers = ([key]: string[]) => workerKeys.has(key!) && !ownKeys.has(key!);
    const own = Object.fromEntries(entries.filter((entry) => !isWorkers(entry)));
    const { name, topics } = SINK;
    const sink = {
      name,
      topics,
      "connector.class": "PostgresSink",
      "db.url": "postgres://a@b/c",
      "db.table": "t",
    };
    const load = () =>
      loadObjects(
        own["connector.class"] ? own : { ...sink, ...own },
        Object.fromEntries(entries.filter(isWorkers)),
      );
    assert.doesNotThrow(() => assert.deepEqual(load().notices, []), `${path}:\n${text}`);
  }
});

test("every penstock command has the flags that it is shown with", async (t) => {
  const uses = blocksIn("sh", "console").flatMap(({ path, text }) =>
    Array.from(
      text.matchAll(/^(?:\$ )?penstock ((?:offsets |dead-letters |sql )?[a-z]+)(.*)/gm),
      (match) => ({
        path,
        command: match[1]!,
        flags: match[2]!.match(/--[a-z-]+/g) ?? [],
      }),
    ),
  );
  assert.ok(uses.length > 20);
  for (const command of new Set(uses.map((use) => use.command))) {
    const { stdout } = await runPenstock(t, [...command.split(" "), "--help"]);
    assert.ok(stdout.startsWith(`Usage: penstock ${command} `), `There is no command ${command}.`);
    for (const { path, flags } of uses.filter((use) => use.command === command))
      for (const flag of flags) assert.ok(stdout.includes(`${flag} `), `${path}: ${command} has no ${flag}.`);
  }
});

test("every link leads to a file, and to a heading if it names one", () => {
  const anchorOf = (heading: string) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-");
  const broken = PAGES.flatMap(({ path, markdown }) =>
    Array.from(markdown.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g))
      .filter(([, file, anchor]) => {
        const target = file ? join(dirname(path), file) : path;
        if (!anchor) return !existsSync(inProject(target));
        const headings = PAGES.find((page) => page.path === target)?.markdown.matchAll(/^#+ (.*)$/gm) ?? [];
        return !Array.from(headings, ([, heading]) => anchorOf(heading!)).includes(anchor);
      })
      .map(([link]) => `${path}: ${link}`),
  );
  assert.deepEqual(broken, []);
});
