/**
 * The settings that would change how PostgreSQL reads what we write, or prints what we read. They are fixed for each
 * transaction, since a pooler keeps nothing for longer, and refuses most of them at login.
 *
 * Others stay the database's, because its triggers and defaults rely on them, so our SQL must hold under any value:
 * standard_conforming_strings, search_path, TimeZone, and the order of day and month, which `ISO` alone keeps.
 */
import pg from "pg";

const SETTINGS = {
  DateStyle: "ISO",
  extra_float_digits: "3",
  bytea_output: "hex",
  array_nulls: "on",
  xmloption: "content",
  quote_all_identifiers: "off",
};

/** An expression. */
export const FIX_SETTINGS = `concat(${Object.entries(SETTINGS)
  .map(([name, value]) => `set_config('${name}', '${value}', true)`)
  .join(", ")})`;

/** It gives no row, and so leaves no trace in the result of what follows it. */
const PRELUDE = `SELECT WHERE ${FIX_SETTINGS} IS NULL`;

/** A query, or several statements. Any other single one prints no values, and may refuse to share a transaction. */
const SHARES_TRANSACTION = /^\s*(SELECT|WITH)\b|^(?!(--.*\n|\s)*(BEGIN|ROLLBACK)\b)[^]*;\s*\S/i;

/** Runs a statement that has no transaction around it. The settings go ahead of it, in its own round trip. */
export function queryWithFixedSettings(
  client: pg.Client,
  sql: string,
  values: unknown[] = [],
): Promise<pg.QueryResult> {
  if (values.length === 0) return client.query(SHARES_TRANSACTION.test(sql) ? `${PRELUDE}; ${sql}` : sql);
  return new Promise((resolve, reject) => {
    const query = new pg.Query(sql, values, (error, result) => (error ? reject(error) : resolve(result)));
    const submit = query.submit.bind(query);
    // All messages up to the query's own Sync are one transaction.
    query.submit = (wire): void => {
      wire.stream.cork();
      wire.parse({ name: "", text: PRELUDE, types: [] }, true);
      wire.bind({}, true);
      wire.execute({}, true);
      submit(wire);
      wire.stream.uncork();
    };
    client.query(query);
  });
}
