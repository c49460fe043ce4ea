/** The two texts that `penstock init` proposes. */
import type { ProposedColumn } from "../mapping/proposal.js";
import { Namer } from "../postgres/naming.js";
import { quoteName } from "../postgres/table-name.js";
import type { Proposal, Section, TableDefinition } from "./init-connector.js";
import type { Setting } from "./init-formats.js";
import { oneLine } from "./text.js";

/** What the command's flags say of the connector. */
export interface Target {
  name: string;
  subscription: Setting;
  /** May hold placeholders. */
  table: string;
  bootstrapServer: string | undefined;
  url: string | undefined;
}

/** In quotes only where it needs them, and with nothing that could drive the terminal. */
function identifier(name: string): string {
  if (new Namer().name([name], "") === name && name !== "") return name;
  if (oneLine(name) === name) return quoteName(name);
  const escaped = (character: string): string => `\\${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `U&${quoteName(name).replace(/[\p{Cc}\\]/gu, escaped)}`;
}

function remarkOn({ name, remark, epoch }: ProposedColumn, isReplica: boolean): string | undefined {
  if (!epoch) return remark;
  const guess = `epoch ${epoch.unit}, such as ${epoch.example}?`;
  return isReplica ? guess : `${guess} Then use timestamptz, and db.epoch.unit.${name}=${epoch.unit}`;
}

function createStatement({ name, remarks, isReplica, columns, primaryKey }: TableDefinition): string {
  const width = Math.max(...columns.map((column) => identifier(column.name).length));
  const lines = columns.map((column, i) => {
    const comma = i < columns.length - 1 || primaryKey.length > 0 ? "," : "";
    const remark = remarkOn(column, isReplica);
    return `  ${identifier(column.name).padEnd(width)} ${column.type}${comma}${remark ? ` -- ${oneLine(remark)}` : ""}`;
  });
  if (primaryKey.length > 0) lines.push(`  PRIMARY KEY (${primaryKey.map(identifier).join(", ")})`);
  return [
    ...remarks.map((remark) => `-- ${remark}`),
    `CREATE TABLE public.${identifier(name)} (`,
    ...lines,
    ");",
  ].join("\n");
}

export function createStatements({ tables }: Proposal): string {
  return tables.map(createStatement).join("\n\n");
}

function escape(value: string): string {
  return value.replaceAll("\\", "\\\\");
}

/** A list has one item on each line, so that two can be read side by side. */
function settingLines([key, value]: Section["settings"][number]): string {
  if (typeof value === "string") return `${key}=${escape(value)}`;
  return `${key}=\\\n${value.map((item) => `  ${escape(item)}`).join(",\\\n")}`;
}

function databaseLines(url: string | undefined, withPassword: boolean): string[] {
  if (url === undefined)
    return ["# Such as postgres://user:password@localhost:5432/database", "db.url=${env:DATABASE_URL}"];
  const bare = url
    .replace(/^([^/]*\/\/[^:/]*):[^/]*@/, "$1@")
    .replace(/(?<=[?&])(ssl)?password=[^&]*&?/g, "");
  if (withPassword || bare === url) return [`db.url=${escape(url)}`];
  return [`db.url=${escape(bare.replace(/[?&]$/, ""))}`, "db.password=${env:PGPASSWORD}"];
}

/** What is printed leaves the password out. What is written to a private file has it. */
export function connectorFile(
  { name, subscription, table, bootstrapServer, url }: Target,
  { sections }: Proposal,
  { withPassword }: { withPassword: boolean },
): string {
  const head = [
    `name=${name}`,
    "connector.class=PostgresSink",
    settingLines(subscription),
    ...(bootstrapServer === undefined ? [] : [`consumer.override.bootstrap.servers=${bootstrapServer}`]),
    ...databaseLines(url, withPassword),
    `db.table=${table}`,
    "db.copy.format=binary",
  ];
  const rest = sections.map(({ comments, settings }) => [
    ...comments.map((comment) => `# ${comment}`),
    ...settings.map(settingLines),
  ]);
  return [head, ...rest].map((lines) => `${lines.join("\n")}\n`).join("\n");
}
