// The hand-written Go consumer in go-consumer/, as a contender.
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { run, stdoutOf } from "../dev/support/owned.js";
import { inProject } from "../dev/support/project.js";
import { type Contender, timeCommand } from "./contenders.js";
import type { Dataset } from "./dataset.js";

export function hasGo(): boolean {
  return spawnSync("go", ["version"]).status === 0;
}

/** It reads only the small messages. */
export function goConsumer(name: string, dataset: Dataset): Contender {
  return {
    name,
    dataset,
    async prepare(bench) {
      const program = join(bench.folder, "go-consumer");
      stdoutOf(
        "go build",
        await run("go", ["build", "-o", program], { cwd: inProject("bench/go-consumer") }),
      );
      const { client, url } = bench.database;
      const args = [bench.brokers, await bench.topic(dataset), url, String(dataset.messages)];
      return async () => {
        await client.query(
          "DROP TABLE IF EXISTS go_offset; CREATE TABLE go_offset AS SELECT 0::bigint AS next",
        );
        return await timeCommand(program, args);
      };
    },
  };
}
