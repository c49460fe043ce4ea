// `npm run bench`: measures Penstock beside PostgreSQL's own COPY and a plain consumer, in one run.
import { writeFileSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import { Command, InvalidArgumentError } from "commander";
import { positive } from "../dev/support/options.js";
import { makeOwnedFolder } from "../dev/support/owned.js";
import { createScratchDatabase } from "../dev/support/scratch-database.js";
import { runScript } from "../dev/support/script.js";
import { ensureStack } from "../dev/servers/stack.js";
import { count } from "../src/cli/text.js";
import { chooseScanner } from "../src/json/scanner.js";
import { DEFAULT_CASES, defineCases, MEASUREMENTS } from "./cases.js";
import { drawChart } from "./chart.js";
import { Bench } from "./dataset.js";
import { hasGo } from "./go-consumer.js";
import { fileStreamSource } from "./peers.js";
import { race } from "./race.js";
import { compare, comparisonsTable, resultsTable } from "./report.js";
import { avroSource, jsonSource, raceSources } from "./source.js";

function gigabytes(text: string): number {
  if (Number(text) > 0) return Number(text);
  throw new InvalidArgumentError("Give a number above 0.");
}

/** The contenders with one connection, the same messages and the same table. */
const CHARTED =
  /^(\w+ COPY from a file|Penstock, (text|binary)|Go consumer|kafkajs, JSON.parse, COPY|Kafka Connect, JDBC.*)$/;
const CASE_NAMES = [...Object.keys({ ...defineCases(0), ...MEASUREMENTS }), "source"];
const PEER_CASES = ["go", "plain", "jdbc"];
const program = new Command("npm run bench --")
  .option("--messages <count>", "messages in each run", positive, 2_000_000)
  .option("--rounds <count>", "runs of each contender", positive, 3)
  .option("--source-gb <size>", 'the size of the log file in the case "source"', gigabytes, 0.3)
  .option("--release <folder>", "a built checkout of the last release, to compare with")
  .option("--json", "print the figures for scripts")
  .option("--chart <file>", "draw the rates on the small messages as SVG")
  .option("--peers", `add the cases ${PEER_CASES.join(", ")}, and FileStreamSource to the case "source"`)
  .option("--only", "leave out the default cases")
  .option("--all", "run every case");
for (const name of CASE_NAMES) program.option(`--${name}`, `add the case "${name}"`);
const options = program
  .parse()
  .opts<
    { messages: number; rounds: number; sourceGb: number; chart?: string; release?: string } & Record<
      string,
      unknown
    >
  >();
const isChosen = (name: string): boolean =>
  [
    options.all,
    options[name],
    options.peers && PEER_CASES.includes(name),
    options.release && !options.only && name === "released",
    !options.only && DEFAULT_CASES.includes(name),
  ].some(Boolean);

await runScript(async () => {
  if (isChosen("go") && !hasGo()) console.error("Go is not installed, so the Go consumer is left out.");
  const stack = await ensureStack();
  const database = await createScratchDatabase(stack.postgres, "bench");
  const bench = new Bench(stack.kafka, stack.registry, database, makeOwnedFolder("bench"));
  try {
    const { rows } = await database.client.query<Record<string, string>>(
      "SELECT current_setting('server_version') AS version, current_setting('fsync') AS fsync",
    );
    const setting =
      `${cpus().length} × ${cpus()[0]?.model}, ${count(totalmem() / 2 ** 30)} GiB; Node ${process.versions.node}; ` +
      `PostgreSQL ${rows[0]!.version}, fsync ${rows[0]!.fsync}; ${chooseScanner().name} scanner; ` +
      `${count(options.messages)} messages; medians of ${options.rounds} interleaved runs, rows verified.`;

    const ratios = Object.entries(defineCases(options.messages, options.release)).flatMap(([name, each]) =>
      isChosen(name) ? each : [],
    );
    const results = await race(bench, [...new Set(ratios.flatMap(({ of, to }) => [to, of]))], options.rounds);
    const comparisons = compare(ratios, results);
    if (isChosen("source")) {
      const plan = { registry: stack.registry, gigabytes: options.sourceGb, rounds: options.rounds };
      const sources = [avroSource, jsonSource, ...(isChosen("peers") ? [fileStreamSource()] : [])];
      const [avro, json, peer] = await raceSources(bench, sources, plan);
      results.push(avro!, json!, ...(peer ? [peer] : []));
      const targets = peer
        ? [
            { of: avro!, to: peer, least: 1 },
            { of: json!, to: peer, least: 2 },
          ]
        : [];
      comparisons.push(...compare(targets, results));
    }
    for (const [name, measure] of Object.entries(MEASUREMENTS)) {
      if (isChosen(name)) comparisons.push(...(await measure(bench)));
    }
    if (options.chart) {
      const alike = results.filter(({ name }) => CHARTED.test(name));
      writeFileSync(options.chart, drawChart("Messages a second, 128 bytes each, into one table", alike));
    }
    if (options.json) console.log(JSON.stringify({ setting, results, comparisons }, null, 2));
    else console.log(["", setting, resultsTable(results), comparisonsTable(comparisons)].join("\n\n"));
    return 0;
  } finally {
    await Promise.all([bench.removeTopics(), database.remove()]);
  }
});
