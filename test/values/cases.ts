// Examples of each rule in docs/values.md, one to a line of cases.jsonl.
import { readFileSync } from "node:fs";

/** Sends `message` through `path` into a column of `type`. */
export interface Case {
  name: string;
  type: string;
  path: string;
  message: string;
  config?: Record<string, string>;
  /** The first major version of PostgreSQL that has the type. */
  since?: number;
  /** Either the column's value, to be read as its type, or some words of the complaint. */
  stored?: string | null;
  rejected?: string;
}

export function casesFor(version: number): Case[] {
  const lines = readFileSync(new URL("cases.jsonl", import.meta.url), "utf8")
    .trimEnd()
    .split("\n");
  return lines.map((line): Case => JSON.parse(line)).filter(({ since = 0 }) => since <= version);
}

/** The types that cases may name besides the built-in ones. */
export const TYPES = `
  CREATE EXTENSION hstore;
  CREATE EXTENSION citext;
  CREATE TYPE mood AS ENUM ('sad', 'so so', 'NULL', 'a"b\\c');
  CREATE TYPE public.json AS ENUM ('x');
  CREATE DOMAIN quantity AS bigint CHECK (VALUE >= 0);
  CREATE DOMAIN even_quantity AS quantity CHECK (VALUE % 2 = 0);
  CREATE DOMAIN label AS text;
  CREATE DOMAIN document AS jsonb;
  CREATE DOMAIN moment AS timestamptz;
  CREATE DOMAIN integers AS bigint[];
  CREATE DOMAIN labels AS text[];`;
