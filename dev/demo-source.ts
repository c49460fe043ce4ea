// The demo's second half: a line that is appended to a log file becomes a row, by the files in examples/.
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { captureOutput, makeOwnedFolder, spawnOwned } from "./support/owned.js";
import { Feed } from "./support/preload.js";
import { inProject, PROGRAM } from "./support/project.js";
import { registerSchema } from "./servers/registry.js";
import type { ScratchDatabase } from "./support/scratch-database.js";
import type { Stack } from "./servers/stack.js";

const LINES = 3;
const TIMEOUT_MS = 60_000;

const example = (file: string): string => readFileSync(inProject(`examples/${file}`), "utf8");

/** Returns whether every line became a row. */
export async function showSource(stack: Stack, { name, client, url }: ScratchDatabase): Promise<boolean> {
  const folder = makeOwnedFolder("demo");
  const [log, topic] = [join(folder, "events.log"), `${name}_sessions`];
  const connectors = ["sessions-source.properties", "sessions-sink.properties"].map((file) => {
    const text = example(file)
      .replace(/^(name|topics?)=sessions/gm, `$1=${topic}`)
      .replace("/var/log/events.log", log);
    writeFileSync(join(folder, file), text);
    return join(folder, file);
  });
  await registerSchema(stack.registry, "UserEvent", example("schemas/UserEvent-1.avsc"));
  await client.query(example("sessions.sql"));
  const feed = await Feed.create(stack.kafka, { topic, partitions: 1 });
  const penstock = spawnOwned(process.execPath, [PROGRAM, "run", ...connectors], {
    stdio: ["ignore", "pipe", "pipe"],
    env: {
      ...process.env,
      CONNECT_BOOTSTRAP_SERVERS: stack.kafka,
      CONNECT_OFFSET_STORAGE_FILE_FILENAME: join(folder, "offsets.json"),
      DATABASE_URL: url,
      SCHEMA_REGISTRY_URL: stack.registry,
    },
  });
  const captured = captureOutput(penstock.child);
  const deadlineMs = performance.now() + TIMEOUT_MS;
  const comesTrue = async (condition: () => Promise<boolean> | boolean): Promise<boolean> => {
    for (; performance.now() < deadlineMs && penstock.child.exitCode === null; await sleep(5)) {
      if (await condition()) return true;
    }
    console.log(captured.output);
    return false;
  };
  try {
    if (!(await comesTrue(() => captured.output.includes('"Loading ')))) return false;
    for (let secId = 1; secId <= LINES; secId++) {
      const body = { event: "OpenSession", userId: "GB22448800", secId, timestamp: new Date().toISOString() };
      const line = JSON.stringify({ schema: "UserEvent:1", body });
      console.log(`echo '${line}' >> events.log`);
      const appendedMs = performance.now();
      appendFileSync(log, `${line}\n`);
      const select = () =>
        client.query<{ row: string }>("SELECT sessions::text AS row FROM sessions WHERE sec_id = $1", [
          secId,
        ]);
      if (!(await comesTrue(async () => (await select()).rowCount === 1))) return false;
      const tookMs = Math.round(performance.now() - appendedMs);
      console.log(`  a row after ${tookMs} ms: ${(await select()).rows[0]!.row}`);
    }
    return true;
  } finally {
    await penstock.stop("SIGTERM");
    await feed.remove();
  }
}
