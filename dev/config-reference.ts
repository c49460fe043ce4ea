/** Writes docs/configuration.md from the declarations in src/config/. Run by `npm run docs:config`. */
import { writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { format, resolveConfig } from "prettier";
import { CONNECTOR_TYPES, connectorKeys } from "../src/config/connector.js";
import { JDBC_REFUSALS, JDBC_SINKS } from "../src/config/jdbc/sinks.js";
import { describeKeys, type KeyDescription, type KeyGroup } from "../src/config/reading/keys.js";
import { anyOf } from "../src/config/reading/problems.js";
import { REFUSALS } from "../src/config/reading/undeclared.js";
import { WORKER_KEYS } from "../src/config/worker.js";
import { groupBy } from "../src/core/group-by.js";
import { inProject } from "./support/project.js";

export const REFERENCE_FILE = inProject("docs/configuration.md");

const INTRODUCTION = `
<!-- Written by \`npm run docs:config\`. Edit the declarations in src/config/, or dev/config-reference.ts. -->

# Configuration

\`penstock run [WORKER] CONNECTOR…\` takes an optional worker file, which says how to reach Kafka, and one
file for each connector. The first file is the worker's unless it has a connector's keys.

\`\`\`properties
name=readings
connector.class=PostgresSink
topics=readings
db.url=postgres://loader@localhost/telemetry
db.password=\${env:LOADER_PASSWORD}
db.table=readings
db.columns=id,latitude,kafka_offset
db.json.parse=/@identity,/@location/@latitude,$offset
\`\`\`

## Files

A file is Java \`.properties\`, or JSON: either flat, or Kafka Connect's \`{"name": …, "config": {…}}\`. Its
content tells which. It may be UTF-8, UTF-16 or Latin-1, with any line ending, and up to 2 MiB.

- Spaces around a value or a list's item are dropped. An empty value is the same as none.
- Words such as \`synchronized\` or \`true\` may be in any letter case. Keys may not.
- Of two lines with one key, the later wins.
- In \`.properties\`, a backslash continues a line or begins an escape such as \`\\u00e9\`. Write a real one, as
  in a regular expression or a password, twice: \`topics.regex=orders-\\\\d+\`.
- A relative path starts from the working directory.

All problems are reported together, each with its file, line, key and remedy, and never with a password.

## Variables and secrets

A \`CONNECT_*\` variable sets a worker key, and wins over the file. In its name \`_\` stands for \`.\`, \`__\` for
\`_\` and \`___\` for \`-\`, so \`CONNECT_BOOTSTRAP_SERVERS\` sets \`bootstrap.servers\`.

Any value may hold \`\${env:NAME}\`, an environment variable, or \`\${file:PATH:KEY}\`, a key of a
\`.properties\` file. Neither needs \`config.providers\`.

## Names and paths

A schema, table or column name matches as typed, else in lower case. Double quotes force the exact name, and
may hold a comma: \`db.columns=id,"Price, net"\`.

| Path | Reaches |
| --- | --- |
| \`/@location/@latitude\` | A key of an object, step by step |
| \`/@acceleration/#0\` | An array's element, counted from 0 |
| \`/\` | The whole message |
| \`:@a/b\` | The key \`a/b\`: a path's first character is its delimiter |
| \`"/@a,b"\` | The key \`a,b\`: double quotes shield a comma, or a space at the end |
| \`$topic\`, \`$partition\`, \`$offset\`, \`$timestamp\`, \`$key\` | The record's own fields |
| \`$header.NAME\` | One of the record's headers |
| \`$key/@id\` | A step into a JSON key |

## What a connector inherits

A sink's consumer takes the worker's Kafka keys, then the worker's \`consumer.*\` keys, then its own
\`consumer.override.*\` keys. A source's producer does the same with \`producer.*\` and
\`producer.override.*\`. A connector also takes the worker's converters, but once it names its own
\`value.converter\` or \`key.converter\`, none of the worker's settings for that converter apply.
`;

const OTHER_KEYS = `
## Other keys

An unknown key that begins with \`db.\`, \`source.\` or \`errors.\` is an error, except in a JDBC sink's config. Kafka Connect's keys that have no
meaning here, such as \`plugin.path\`, are accepted and logged once, and so is any other unknown key. Those that
would change the data are refused:
`;

const code = (text: string): string => `\`${text}\``;

function table(heads: string[], rows: string[][]): string {
  const line = (cells: string[]): string =>
    `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  return [heads, heads.map(() => "---"), ...rows].map(line).join("\n");
}

function keyRow(key: KeyDescription): string[] {
  const fallback = key.default === undefined ? (key.otherwise ?? "") : code(key.default);
  const choices = key.choices.map((word) => code(key.type === "CLASS" ? word.replace(/.*\./, "") : word));
  const values = choices.every((word) => key.doc.includes(word)) ? "" : ` Takes ${anyOf(choices)}.`;
  return [code(key.name), key.required ? "required" : fallback, key.doc + values];
}

/** The worker's groups whose keys have rows of their own. Others repeat these under another prefix. */
const ORIGINALS = WORKER_KEYS.filter(
  (group, i) => !group.overrides && WORKER_KEYS.findIndex(({ keys }) => keys === group.keys) === i,
);

/** Says where a group's keys are described, if that is in another group. */
function crossReference(group: KeyGroup): string | undefined {
  if (ORIGINALS.includes(group)) return undefined;
  const candidates = [...ORIGINALS.filter(({ prefix }) => prefix === group.prefix), ...ORIGINALS];
  const homes = Object.entries(group.keys).map(
    ([name, key]) =>
      candidates.find(({ keys }) => keys[name] === key) ??
      (group.overrides && ORIGINALS.find(({ keys }) => name in keys)),
  );
  if (!homes.every((home) => !!home)) return undefined;
  const sources = [...new Set(homes)].map((home) => {
    const link = `[${home.title}](#${home.title.toLowerCase().replaceAll(" ", "-")})`;
    const isWhole = Object.keys(home.keys).every((name) => name in group.keys);
    const kinds = new Set(
      Object.keys(group.keys).flatMap((name) => (name in home.keys ? name.replace(/\..*/, ".*") : [])),
    );
    const which = isWhole ? "the keys" : `the ${[...kinds].map(code).join(" and ")} keys`;
    const instead = home.prefix && home.prefix !== group.prefix ? ` (less their ${code(home.prefix)})` : "";
    return `${which} under ${link}${instead}`;
  });
  const where = group.prefix ? `With the prefix ${code(group.prefix)}, it takes` : "It takes";
  return `${where} ${sources.join(", and ")}.${group.overrides ? " Each replaces the worker's value." : ""}`;
}

/** The registry's TLS keys are Kafka's under a prefix, and share one row. */
function keyRows(keys: KeyDescription[]): string[][] {
  const rows = keys.map((key) =>
    /^As `ssl\./.test(key.doc)
      ? [
          code(key.name.replace(/\bssl\..*/, "ssl.*")),
          "",
          "The TLS keys under [Kafka](#kafka), for the registry.",
        ]
      : keyRow(key),
  );
  return [...new Map(rows.map((row) => [row[0], row])).values()];
}

function keySections(groups: KeyGroup[], suffix = ""): string[] {
  return [...groupBy(groups, ({ title }) => title)].flatMap(([title, members]) => {
    const own = members.filter((group) => !crossReference(group));
    const isTaken = groups !== WORKER_KEYS && WORKER_KEYS.some((group) => group.title === title);
    return [
      `### ${title}${isTaken ? suffix : ""}`,
      ...(own.length > 0 ? [table(["Key", "Default", "Meaning"], keyRows(describeKeys(own)))] : []),
      ...members.flatMap((group) => crossReference(group) ?? []),
    ];
  });
}

export async function configReference(): Promise<string> {
  const parts = [
    INTRODUCTION,
    ...CONNECTOR_TYPES.filter(({ family }) => family).flatMap((type) => [
      `## ${type.title} keys`,
      `\`connector.class\` is ${anyOf(type.classes.map(code))}.`,
      ...keySections(connectorKeys(type), ` of a ${type.title.toLowerCase()}`),
    ]),
    "## JDBC sinks' keys",
    "These are [translated](migrating.md) into a sink's own keys. Any of those may be added, and then wins.",
    ...JDBC_SINKS.flatMap(({ title, className, keys }) =>
      keySections([{ title, keys }]).toSpliced(1, 0, `\`connector.class\` is ${code(className)}.`),
    ),
    "## Worker keys",
    ...keySections(WORKER_KEYS),
    OTHER_KEYS,
    table(
      ["Key", "Why, and what to do"],
      [...REFUSALS, ...JDBC_REFUSALS].map(({ keys, message, remedy }) => [
        keys.map(code).join(", "),
        `${message} ${remedy}`,
      ]),
    ),
  ];
  return format(parts.join("\n\n"), { ...(await resolveConfig(REFERENCE_FILE)), parser: "markdown" });
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  writeFileSync(REFERENCE_FILE, await configReference());
