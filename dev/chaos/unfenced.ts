// A copy of the built program with its fence taken out, to show that a chaos run can fail.
import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { makeOwnedFolder } from "../support/owned.js";
import { inProject } from "../support/project.js";

const FENCE = "AND s.kafka_offset = m.old_offset";

/** Returns the path of the copy's `main.js`. */
export function buildUnfenced(): string {
  const copy = makeOwnedFolder("unfenced");
  for (const name of ["dist", "package.json"]) cpSync(inProject(name), join(copy, name), { recursive: true });
  for (const name of ["node_modules", "build", "sql"]) symlinkSync(inProject(name), join(copy, name));
  const chunks = join(copy, "dist/chunks");
  let fences = 0;
  for (const name of readdirSync(chunks).filter((each) => each.endsWith(".js"))) {
    const pieces = readFileSync(join(chunks, name), "utf8").split(FENCE);
    fences += pieces.length - 1;
    writeFileSync(join(chunks, name), pieces.join(""));
  }
  if (fences === 0) {
    throw new Error(
      `Cannot take the fence out: dist/chunks does not hold "${FENCE}". ` +
        "Make dev/chaos/unfenced.ts match the compare-and-set as it is now.",
    );
  }
  return join(copy, "dist/cli/main.js");
}
