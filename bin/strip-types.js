// Makes dist/ from src/ without the TypeScript compiler, which an install from git with scripts off has not run.
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import swc from "@swc/wasm-typescript";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const [SOURCES, OUTPUT] = [join(ROOT, "src"), join(ROOT, "dist")];
// Renamed into place, so that commands that start together each see all of it or none.
const partial = `${OUTPUT}.${process.pid}.partial`;

try {
  for (const name of readdirSync(SOURCES, { recursive: true }).filter((each) => each.endsWith(".ts"))) {
    const options = { mode: "transform", filename: name, transform: { verbatimModuleSyntax: true } };
    const { code } = swc.transformSync(readFileSync(join(SOURCES, name), "utf8"), options);
    const target = join(partial, name.replace(/ts$/, "js"));
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, code);
  }
  renameSync(partial, OUTPUT);
} catch (error) {
  rmSync(partial, { recursive: true, force: true });
  if (!existsSync(join(OUTPUT, "cli/main.js"))) {
    console.error(
      `Penstock was installed with scripts off, and cannot finish its build: ${error.message}. ` +
        `Run "penstock --version" once as a user who may write to ${ROOT}.`,
    );
    process.exit(1);
  }
}
