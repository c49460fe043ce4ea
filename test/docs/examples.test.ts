// Runs each page's `console` blocks in order, in one shell, and compares what they print. `…` stands for any text.
import assert from "node:assert/strict";
import { symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { test } from "node:test";
import { freePort } from "../../dev/servers/server.js";
import { run } from "../../dev/support/owned.js";
import { inProject } from "../../dev/support/project.js";
import { jdbcUrl } from "../jdbc/messages.js";
import { createFolder, uniqueName } from "../support/fixtures.js";
import { createTopic, deleteTopic, deleteTopicsAfter, kafkaBrokers } from "../support/kafka.js";
import { lacks } from "../support/needs.js";
import { createDatabase } from "../support/postgres.js";
import { type Block, PAGES } from "./pages.js";

const NEXT_COMMAND = "--- next command ---";

function stepsOf({ text }: Block) {
  return text
    .split(/^\$ /m)
    .slice(1)
    .map((step) => {
      const [, command, shown] = /^((?:.*[\\|]\n)*.*)\n([^]*)$/.exec(step)!;
      return { command: command!, shown: shown! };
    });
}

/** A command whose output the page leaves out may print anything. */
function assertPrints(printed: string, { command, shown }: { command: string; shown: string }) {
  const squeeze = (text: string) => text.trim().replace(/\s+/g, " ");
  const pieces = (shown.trim() || "…").split("…").map((piece) => squeeze(piece).replace(/[^\w ]/g, "\\$&"));
  assert.match(
    squeeze(printed),
    new RegExp(`^${pieces.join(".*")}$`, "s"),
    `${command} printed:\n${printed}`,
  );
}

for (const { path, blocks } of PAGES) {
  const steps = blocks.filter(({ language }) => language === "console").flatMap(stepsOf);
  if (steps.length === 0) continue;

  test(`the example in ${path} runs as it is shown`, async (t) => {
    if (lacks(t, "real Kafka", "kcat", "psql", "curl")) return;
    const [db, folder, port] = [await createDatabase(t), createFolder(t), await freePort()];
    symlinkSync(inProject("examples"), join(folder, "examples"));
    symlinkSync(inProject("bin/penstock.js"), join(folder, "penstock"));
    for (const { savedAs, text } of blocks)
      if (savedAs) writeFileSync(join(folder, savedAs), text.replace(/jdbc:[^"]+/, jdbcUrl(db)));

    // Kafka by default makes a topic at its first message. The tests' broker does not.
    const script = steps.map(({ command }) => command).join(`\necho "${NEXT_COMMAND}"\n`);
    for (const topic of new Set(Array.from(script.matchAll(/kcat .*-t (\S+)/g), ([, name]) => name!))) {
      await deleteTopic(topic);
      await createTopic(t, { name: topic });
    }
    const cluster = uniqueName("manual");
    deleteTopicsAfter(t, cluster);
    const shell = `set -eo pipefail; exec 2>&1; trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n${script}`;
    const { code, stdout } = await run("bash", ["-c", shell.replaceAll("8083", String(port))], {
      cwd: folder,
      env: {
        ...process.env,
        PATH: `${folder}${delimiter}${process.env.PATH}`,
        PGTZ: "UTC",
        DATABASE_URL: db.url,
        CONNECT_BOOTSTRAP_SERVERS: kafkaBrokers(),
        CONNECT_GROUP_ID: cluster,
        CONNECT_OFFSET_STORAGE_TOPIC: `${cluster}-offsets`,
      },
    });
    assert.equal(code, 0, stdout);
    const outputs = stdout.replaceAll(String(port), "8083").split(NEXT_COMMAND);
    steps.forEach((step, i) => assertPrints(outputs[i]!, step));
  });
}
