// Makes a checkout ready to run: installs and builds, each only if it is out of date.
// It runs before anything is installed, so it is plain JavaScript and imports only from Node.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const BUILD_INPUTS = [
  "src",
  "native",
  "dev/bundle.js",
  "dev/bundle-loader.cjs",
  "package.json",
  "package-lock.json",
  "tsconfig.json",
];
const BUILD_OUTPUTS = ["dist", "build"];
const COMPILER_STATE = "build/tsc.tsbuildinfo";
const LAST_BUILD = ".cache/last-build.json";

function readJson(path) {
  try {
    return JSON.parse(readFileSync(path, "utf8"));
  } catch {
    return undefined;
  }
}

function npm(...args) {
  // A global install from git hands these down, and `npm ci` refuses both.
  const env = { ...process.env, npm_config_global: undefined, npm_config_allow_scripts: undefined };
  // Its output goes to stderr, because the calling script's stdout may be read by a program.
  const { status, error } = spawnSync("npm", args, { env, stdio: ["ignore", 2, 2] });
  if (status === 0) return;
  console.error(`npm ${args.join(" ")} failed${error ? `: ${error.message}` : "."}`);
  process.exit(status ?? 1);
}

function installIsCurrent() {
  // npm writes this file last, so an interrupted install lacks it.
  if (!existsSync("node_modules/.package-lock.json")) return false;
  return Object.entries(readJson("package-lock.json").packages).every(([path, locked]) => {
    if (path === "") return true;
    const installed = readJson(join(path, "package.json"));
    return installed ? installed.version === locked.version : locked.optional;
  });
}

/** Changes whenever a file at or under these paths is written, added or removed. */
function fingerprint(roots) {
  const hash = createHash("sha256");
  const visit = (path) => {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats?.isDirectory()) for (const name of readdirSync(path).sort()) visit(join(path, name));
    else if (stats) hash.update(`${path} ${stats.size} ${stats.mtimeMs}\n`);
  };
  for (const root of roots) visit(root);
  return hash.digest("hex");
}

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

// `npm ci` ends by running this script, which must not start another.
if (process.env.npm_command !== "ci" && !installIsCurrent()) {
  // npm would report success, and leave a link to a clone that it has deleted.
  if (process.env.npm_config_global === "true" && process.env.npm_config_install_links !== "true") {
    console.error("To install Penstock globally from its sources, add --install-links.");
    process.exit(1);
  }
  console.error("Installing dependencies");
  npm("ci", "--include=dev", "--no-audit", "--no-fund", "--loglevel=error");
}

const lastBuild = readJson(LAST_BUILD);
const inputs = fingerprint(BUILD_INPUTS);
const outputsIntact = lastBuild?.outputs === fingerprint(BUILD_OUTPUTS);
if (!outputsIntact || lastBuild.inputs !== inputs) {
  console.error("Building");
  // tsc trusts its own record, and would not write again a file that was deleted from dist.
  if (!outputsIntact) rmSync(COMPILER_STATE, { force: true });
  npm("run", "--silent", "build");
  mkdirSync(dirname(LAST_BUILD), { recursive: true });
  writeFileSync(LAST_BUILD, JSON.stringify({ inputs, outputs: fingerprint(BUILD_OUTPUTS) }));
}
