// Installs the package in each way that docs/installing.md gives, on each Node, and loads a topic with it.
//
//   node --import tsx dev/check-install.ts
import assert from "node:assert/strict";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { makeOwnedFolder, type Outcome, run, stdoutOf } from "./support/owned.js";
import { Feed } from "./support/preload.js";
import { inProject, PROGRAM } from "./support/project.js";
import { createScratchDatabase } from "./support/scratch-database.js";
import { runScript } from "./support/script.js";
import { allFinished } from "./servers/server.js";
import { ensureStack, type Stack } from "./servers/stack.js";

/** Versions of npm's `node` package: the oldest line that we support, and the newest LTS. */
const NODES = ["20.20.2", "26.10.0"];
const MESSAGES = 1000;
const COMMAND_TIMEOUT_MS = 600_000;
const PINO_WARN = 40;
const QUIET = ["--no-audit", "--no-fund", "--prefer-offline"];
const SHIPPED =
  /^(dist\/.+\.(c?js|bytecode)|dist\/(index\.d\.ts|LICENSES\.txt|\w+\/package\.json)|src\/.+\.ts|(bin|native|page|sql)\/[^/]+|package\.json|README\.md|LICENSE)$/;

const ROOT = inProject("");
const scratch = makeOwnedFolder("install");

/** Where a user stands: a folder, and what the shell there would give a command. */
interface Shell {
  cwd: string;
  env: NodeJS.ProcessEnv;
}

const checkout: Shell = { cwd: ROOT, env: process.env };

async function succeed(shell: Shell, command: string, ...args: string[]): Promise<Outcome> {
  const outcome = await run(command, args, { ...shell, timeout: COMMAND_TIMEOUT_MS });
  stdoutOf(`${command} ${args.join(" ")} in ${shell.cwd}`, outcome);
  return outcome;
}

/** A new folder, which is also npm's global prefix. */
function newShell(name: string, path = process.env.PATH): Shell {
  const cwd = join(scratch, name);
  mkdirSync(join(cwd, "bin"), { recursive: true });
  const PATH = [join(cwd, "bin"), join(cwd, "node_modules/.bin"), path].join(delimiter);
  return { cwd, env: { ...process.env, PATH, npm_config_prefix: cwd, PENSTOCK_SCANNER: undefined } };
}

async function install(shell: Shell, ...args: string[]): Promise<void> {
  const { output } = await succeed(shell, "npm", ...args, ...QUIET);
  // Whether a dependency is deprecated can change without any change here.
  assert.doesNotMatch(output, /^npm warn (?!deprecated)|allowScripts|Warning:/m);
}

async function installIntoProject(shell: Shell, spec: string): Promise<void> {
  const manifest = { private: true, type: "module", allowScripts: { [spec]: true } };
  writeFileSync(join(shell.cwd, "package.json"), JSON.stringify(manifest));
  await install(shell, "install", spec);
}

async function pack(): Promise<string> {
  const lock = readFileSync(join(ROOT, "package-lock.json"), "utf8");
  assert.ok(!lock.includes('"resolved"'), "package-lock.json names a registry. Run npm install to mend it.");
  const { stdout } = await succeed(checkout, "npm", "pack", "--json", "--pack-destination", scratch);
  const [{ filename, files }] = JSON.parse(stdout) as [{ filename: string; files: { path: string }[] }];
  const paths = files.map(({ path }) => path);
  const strays = paths.filter((path) => !SHIPPED.test(path));
  assert.deepEqual(strays, [], `The package holds ${strays.join(", ")}.`);
  for (const path of ["dist/index.d.ts", "page/index.html", "sql/uninstall.sql"]) {
    assert.ok(paths.includes(path), `The package lacks ${path}.`);
  }
  return join(scratch, filename);
}

/** A repository of the files as they are now, committed or not. */
async function snapshot(): Promise<string> {
  const repository = join(scratch, "penstock.git");
  await succeed(checkout, "git", "init", "--bare", repository);
  const author = ["-c", "user.name=check", "-c", "user.email=check@example.com"];
  const git = [...author, "--git-dir", repository, "--work-tree", ROOT];
  await succeed(checkout, "git", ...git, "add", "--all");
  await succeed(checkout, "git", ...git, "commit", "--no-gpg-sign", "--no-verify", "--message=Snapshot");
  return `git+${pathToFileURL(repository).href}`;
}

/** Runs the `penstock` on the shell's PATH, and returns the warnings that it logged. */
async function loadTopic(stack: Stack, shell: Shell, scanner: string): Promise<string[]> {
  const database = await createScratchDatabase(stack.postgres, "install");
  const { name, url, client } = database;
  const feed = await Feed.create(stack.kafka, { topic: name, partitions: 1, compression: "zstd" });
  try {
    await feed.send(0, MESSAGES, (id) => `{"id":${id}}`);
    await client.query("CREATE TABLE events (id int PRIMARY KEY)");
    const connector = { name, "connector.class": "PostgresSink", topics: name, "db.url": url };
    const table = { "db.table": "events", "db.columns": "id", "db.json.parse": "/@id" };
    writeFileSync(join(shell.cwd, "sink.json"), JSON.stringify({ ...connector, ...table }));
    const env = { ...shell.env, CONNECT_BOOTSTRAP_SERVERS: stack.kafka, PENSTOCK_LOG_LEVEL: "info" };
    const loading = await succeed({ ...shell, env }, "penstock", "run", "--until-caught-up", "sink.json");
    assert.equal(loading.stderr, "");
    assert.equal((await client.query("SELECT FROM events")).rowCount, MESSAGES);
    const lines = loading.stdout.trim().split("\n");
    const logs = lines.map((line) => JSON.parse(line) as { level: number; msg: string; scanner?: string });
    assert.equal(logs[0]?.scanner, scanner, loading.stdout);
    return logs.filter(({ level }) => level >= PINO_WARN).map(({ msg }) => msg);
  } finally {
    await Promise.all([feed.remove(), database.remove()]);
  }
}

async function checkNode(version: string, stack: Stack, tarball: string, gitUrl: string): Promise<void> {
  const home = newShell(`node-${version}`);
  writeFileSync(join(home.cwd, "package.json"), JSON.stringify({ allowScripts: { node: true } }));
  await succeed(home, "npm", "install", `node@${version}`, ...QUIET);
  const nodeFolder = join(home.cwd, "node_modules/node/bin");

  async function check(way: string, steps: (shell: Shell) => Promise<void>, path = process.env.PATH) {
    const shell = newShell(`${version}-${way.replaceAll(" ", "-")}`, [nodeFolder, path].join(delimiter));
    assert.equal((await succeed(shell, "node", "--version")).stdout.trim(), `v${version}`);
    await steps(shell).catch((cause: Error) => {
      throw new Error(`Node ${version}, ${way}: ${cause.message}`, { cause });
    });
    console.log(`ok  Node ${version}, ${way}`);
  }
  const loadsFast = async (shell: Shell) => assert.deepEqual(await loadTopic(stack, shell, "simdjson"), []);
  /** Returns the command that the one warning gives. */
  async function loadsWithAdvice(shell: Shell): Promise<string> {
    const warnings = (await loadTopic(stack, shell, "portable")).join("\n");
    const command = /^The faster simdjson scanner is not built\..* run: (.+)$/.exec(warnings)?.[1];
    assert.ok(command, `Expected advice alone, and got: ${warnings}`);
    return command;
  }

  await check("from the tarball", async (shell) => {
    await install(shell, "install", "--global", `--allow-scripts=${tarball}`, tarball);
    await loadsFast(shell);
  });
  await check("from a git URL", async (shell) => {
    await installIntoProject(shell, gitUrl);
    await loadsFast(shell);
    const program = 'import { startConnector } from "penstock"';
    assert.equal((await succeed(shell, "node", "--input-type=module", "-e", program)).output, "");
  });
  await check("from a git URL with scripts off", async (shell) => {
    await install(shell, "install", "--global", "--install-links", "--ignore-scripts", gitUrl);
    await loadsWithAdvice(shell);
  });
  await check("from the tarball with scripts off", async (shell) => {
    await install(shell, "install", "--global", "--ignore-scripts", tarball);
    await succeed(shell, "sh", "-c", await loadsWithAdvice(shell));
    await loadsFast(shell);
  });

  const withoutCompiler = join(home.cwd, "bin");
  for (const command of ["npm", "sh"]) {
    const { stdout } = await succeed(checkout, "sh", "-c", `command -v ${command}`);
    symlinkSync(stdout.trim(), join(withoutCompiler, command));
  }
  const installBare = async (shell: Shell) => {
    await installIntoProject({ ...shell, env: { ...shell.env, CXX: undefined } }, `file:${tarball}`);
    await loadsWithAdvice(shell);
  };
  await check("with no compiler", installBare, withoutCompiler);
}

await runScript(async () => {
  const [stack, tarball, gitUrl] = await Promise.all([ensureStack(), pack(), snapshot()]);
  await succeed(checkout, PROGRAM, "--version");
  const linked = newShell("linked");
  await install({ ...linked, cwd: ROOT }, "link", "--ignore-scripts");
  assert.deepEqual(await loadTopic(stack, linked, "simdjson"), []);
  console.log("ok  npm link");
  await allFinished(NODES.map((version) => checkNode(version, stack, tarball, gitUrl)));
  return 0;
});
