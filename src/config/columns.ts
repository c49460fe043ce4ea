/** The names of tables and columns, as a configuration has them. */
import { unquote, unquoted, type ValueType } from "./reading/keys.js";
import { InvalidValue } from "./reading/problems.js";

/** Checks a name's form only. What it means is for the catalog to say. */
export function checkName(name: string, subject = ""): string {
  const remedy = 'Put an exact name wholly in double quotes, and write a quote inside it as "".';
  if (name.startsWith('"') && unquote(name) === undefined) {
    throw new InvalidValue(`${subject}is not one name in double quotes.`, remedy);
  }
  if (name.includes("\0")) throw new InvalidValue(`${subject}holds a NUL character.`, "Remove it.");
  return name;
}

export const sqlName: ValueType<string> = { name: "STRING", parse: (name) => checkName(name, "This ") };

/** The column of that exact name, else the only one that differs from it in letter case. */
export function findColumn(typed: string, typedColumns: string[]): number {
  const [name, columns] = [unquoted(typed), typedColumns.map(unquoted)];
  if (columns.includes(name)) return columns.indexOf(name);
  const lowered = columns.map((column) => column.toLowerCase());
  const index = lowered.indexOf(name.toLowerCase());
  return index === lowered.lastIndexOf(name.toLowerCase()) ? index : -1;
}
