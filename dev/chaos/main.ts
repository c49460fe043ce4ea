// `npm run chaos`: checks the delivery promises under faults. CONTRIBUTING.md describes the method.
import { randomInt } from "node:crypto";
import { Command, Option } from "commander";
import { positive } from "../support/options.js";
import { runScript } from "../support/script.js";
import { measureOutage } from "./outage.js";
import { type RoundsPlan, runRounds } from "./rounds.js";
import { append } from "./scenarios/append.js";
import { source } from "./scenarios/source.js";
import { tables } from "./scenarios/tables.js";
import { upsert } from "./scenarios/upsert.js";

const SCENARIOS = [
  append("synchronized"),
  append("synchronized", { unique: true }),
  append("guaranteed"),
  append("fastest"),
  source,
  upsert(),
  tables,
];
const NAMES = SCENARIOS.map(({ name }) => name);

const options = new Command("npm run chaos --")
  .option("--seed <text>", "decides the faults, their order and their victims", String(randomInt(1e6)))
  .option("--rounds <count>", "three rounds meet every kind of fault", positive, 3)
  .addOption(
    new Option("--minutes <count>", "instead, begin new rounds for this long")
      .argParser(positive)
      .conflicts("rounds"),
  )
  .addOption(
    new Option("--faults <count>", "also begin new rounds until this many faults have happened")
      .argParser(positive)
      .conflicts("minutes"),
  )
  .addOption(new Option("--only <scenarios...>", "leave out the other scenarios").choices(NAMES))
  .option("--unfenced", "also run a sink whose fence is taken out, and fail unless it is caught", false)
  .addOption(
    new Option("--outage", "instead, measure memory while PostgreSQL is away for two minutes").conflicts([
      "seed",
      "rounds",
      "minutes",
      "faults",
      "only",
      "unfenced",
    ]),
  )
  .parse()
  .opts<Omit<RoundsPlan, "scenarios"> & { only?: string[]; outage?: true }>();

await runScript(async () => {
  const scenarios = SCENARIOS.filter(({ name }) => (options.only ?? NAMES).includes(name));
  const problems = await (options.outage ? measureOutage() : runRounds({ ...options, scenarios }));
  console.log(problems.length === 0 ? "Every promise was kept." : `FAILED\n${problems.join("\n")}`);
  return problems.length === 0 ? 0 : 1;
});
