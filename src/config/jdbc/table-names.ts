/** A JDBC sink's format for a table's name, as `db.schema` and `db.table`. */
import type { Conventions } from "../conventions.js";
import { quote, unquote, unquoted } from "../reading/keys.js";
import { fillTemplate, isTemplate, SEARCH_PATH } from "../table-template.js";
import type { VendorValue, Translation } from "./translation.js";

interface Naming {
  naming: Conventions["tableNaming"];
  keepsCase: boolean;
  database: string | undefined;
}

export function translateTableName(
  own: Translation,
  format: VendorValue<string>,
  { naming, keepsCase, database }: Naming,
): void {
  const { value, place } = format;
  if (own.isOverridden("db.table")) return own.set("db.schema", SEARCH_PATH);
  const isKnown = !fillTemplate(value, (placeholder) =>
    typeof placeholder === "number" ? "${" : "",
  ).includes("${");
  if (!isKnown) {
    own.refuse(
      format,
      "This placeholder is not supported.",
      "Use ${topic}, ${source.table}, ${source.schema} or ${source.db}. For another part of the topic's name, add a RegexRouter.",
    );
    return own.set("db.table", "unknown", place);
  }
  const typed = (part: string): string => {
    const name = unquote(part) ?? (keepsCase ? part : part.toLowerCase());
    const isBare = isTemplate(name) ? !keepsCase : /^[a-z\d_]+$/.test(name);
    return isBare ? name : quote(name);
  };
  const parts = value.match(/(?:"(?:[^"]|"")*"|\$\{[^}]*\}|[^.])+/g) ?? [value];
  if (isTemplate(value)) own.set("db.table.naming", naming, place);
  // Where a placeholder may give the schema, only the filled name can be taken apart.
  const isWhole = (naming === "qualified" ? parts : parts.slice(0, -1)).some(isTemplate);
  const [table = "", schema, ...outer] = isWhole ? [parts.map(unquoted).join(".")] : parts.toReversed();
  const named = outer.map(unquoted).join(".");
  if (outer.length > 0 && database && named.toLowerCase() !== database.toLowerCase())
    own.refuse(
      format,
      "This names a table of another database than connection.url does.",
      "Write schema.table.",
    );
  own.set("db.schema", schema ? typed(schema) : SEARCH_PATH, place);
  own.set("db.table", typed(table), place);
}
