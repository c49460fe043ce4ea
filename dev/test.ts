// `npm test [-- --runner-option=value…] [files or folders…]`: runs the tests on real servers.
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { makeOwnedFolder, spawnOwned } from "./support/owned.js";
import { runScript } from "./support/script.js";
import { ensureStack, stackVariables } from "./servers/stack.js";

/** More than the cores of a small machine, since tests mostly wait for servers. */
const CONCURRENT_FILES = 3;
/** Ends a file that hangs outside any test. test-time-limit.js bounds each test. */
const FILE_TIMEOUT_MS = 360_000;
/** The reasons for a skip that CI accepts: an old server was chosen on purpose, or some tests were. */
const EXCUSED_SKIP = /(PostgreSQL|Kafka) \d|name does not match/;

const inCi = process.env.CI === "true";

function testFilesAt(path: string): string[] {
  if (!statSync(path).isDirectory()) return [path];
  return readdirSync(path, { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".test.ts"))
    .map((name) => join(path, name));
}

/** Counts the skips in a TAP report by their reason. Returns whether all of them are excused. */
function summariseSkips(report: string): boolean {
  const reasons = Array.from(report.matchAll(/^ *ok \d+ .* # SKIP(.*)$/gm), ([, reason]) => reason!.trim());
  for (const reason of new Set(reasons)) {
    const count = reasons.filter((other) => other === reason).length;
    console.error(`Skipped ${count}: ${reason || "no reason was given"}`);
  }
  return reasons.every((reason) => EXCUSED_SKIP.test(reason));
}

await runScript(async () => {
  const args = process.argv.slice(2);
  const runnerOptions = args.filter((arg) => arg.startsWith("-"));
  const paths = args.filter((arg) => !arg.startsWith("-"));
  if (paths.length === 0) paths.push("test");
  const files = paths.flatMap(testFilesAt);
  if (files.length === 0) throw new Error(`There is no *.test.ts file in ${paths.join(", ")}.`);

  // Dropping each test's database forces a checkpoint. No test crashes this server, so none need reach the disk.
  const stack = await ensureStack(process.env, { allowInMemory: !inCi, fsync: false });
  const report = join(makeOwnedFolder("report"), "report.tap");
  // Node reads all of those certificates at each start, and the tests start thousands of processes.
  const env = { ...process.env, ...stackVariables(stack), NODE_EXTRA_CA_CERTS: undefined };
  const runner = spawnOwned(
    process.execPath,
    [
      "--import=tsx",
      `--import=${new URL("support/test-time-limit.js", import.meta.url).href}`,
      // Newer versions of Node warn of kafkajs's idle timer.
      "--disable-warning=TimeoutNegativeWarning",
      "--test",
      "--test-reporter=spec",
      "--test-reporter-destination=stdout",
      "--test-reporter=tap",
      `--test-reporter-destination=${report}`,
      `--test-concurrency=${CONCURRENT_FILES}`,
      `--test-timeout=${FILE_TIMEOUT_MS}`,
      ...runnerOptions,
      ...files,
    ],
    { stdio: ["ignore", "inherit", "inherit"], env },
  );
  const { code } = await runner.exited;
  const excused = summariseSkips(existsSync(report) ? readFileSync(report, "utf8") : "");
  if (stack.inMemory) console.error("These tests ran on the in-memory broker, not on Kafka.");
  if (inCi && !excused) throw new Error("With CI=true no test may be skipped. Install what is missing.");
  return code ?? 1;
});
