/** Records whose key is no unique key of their table, as after the source's primary key has changed. */
import { Failure } from "../core/failure.js";
import type { Table } from "./catalog.js";
import type { TableChange } from "./evolve.js";
import { displayName, quoteName } from "./table-name.js";

export function lacksUniqueKey({ uniqueKeys }: Table, keys: string[]): boolean {
  const isSame = (columns: string[]): boolean =>
    columns.every((name) => keys.includes(name)) && keys.every((name) => columns.includes(name));
  return keys.length > 0 && uniqueKeys !== undefined && !uniqueKeys.some(isSame);
}

export function isKeyChange(table: Table, { primaryKey }: TableChange): boolean {
  return table.exists && primaryKey.length > 0;
}

/** The sink never changes a key: no event brings the old rows' values for a new key column. */
export class KeyChanged extends Failure {
  constructor(table: Table, { primaryKey: keys }: TableChange) {
    const list = (names: string[]): string => names.map(quoteName).join(", ");
    const name = displayName(table);
    const all = [...table.columns, ...table.unlisted];
    const absent = keys.filter((key) => !all.some((column) => column.name === key));
    const added = keys.filter((key) => !table.primaryKey.includes(key));
    const steps = [
      ...(absent.length > 0 ? [`add the column ${list(absent)}`] : []),
      ...(added.length > 0 ? [`give the old rows the source's values of ${list(added)}`] : []),
      ...(table.primaryKey.length > 0 ? [`drop the primary key on (${list(table.primaryKey)})`] : []),
      `run: ALTER TABLE ${name} ADD PRIMARY KEY (${list(keys)});`,
    ];
    super(
      "mistake",
      `Cannot load ${name} by the records' key (${list(keys)}), which has no unique index. ` +
        `If the source's primary key has changed, ${steps.join(", then ")} ` +
        `If both keys hold, run instead: CREATE UNIQUE INDEX ON ${name} (${list(keys)});`,
    );
  }
}
