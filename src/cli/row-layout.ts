/** Lays previewed rows out as a table or, where that is too wide, one below another as psql's \x does. */
import { counted, formatTable, oneLine } from "./text.js";

export interface PreviewedRow {
  place: string;
  cells: Map<string, string | null>;
}

const CELL_CHARACTERS = 40;
/** For output that goes to no terminal. */
const DEFAULT_WIDTH = 120;
const INDENT = "  ";

export function layOutRows(
  names: string[],
  rows: PreviewedRow[],
  width = process.stdout.columns || Number(process.env.COLUMNS) || DEFAULT_WIDTH,
): string {
  const lines = rows.map(({ place, cells }) => [
    place,
    ...names.map((name) => oneLine(cells.get(name) ?? "NULL", CELL_CHARACTERS)),
  ]);
  const table = formatTable([["MESSAGE", ...names.map((name) => oneLine(name))], ...lines], INDENT);
  if (table.split("\n").every((line) => line.length <= width)) return table;

  const nameWidth = Math.max(...names.map((name) => oneLine(name).length));
  const room = Math.max(width - nameWidth - 3 * INDENT.length, CELL_CHARACTERS / 2);
  const record = ({ place, cells }: PreviewedRow): string => {
    const filled = names.filter((name) => (cells.get(name) ?? null) !== null);
    const nulls = names.filter((name) => !filled.includes(name));
    return [
      INDENT + place,
      ...filled.map(
        (name) =>
          `${INDENT}${INDENT}${oneLine(name).padEnd(nameWidth)}${INDENT}${oneLine(cells.get(name)!, room)}`,
      ),
      ...(nulls.length > 0
        ? [
            oneLine(
              `${INDENT}${INDENT}NULL in ${counted(nulls.length, "column")}: ${nulls.join(", ")}`,
              width,
            ),
          ]
        : []),
    ].join("\n");
  };
  return rows.map(record).join("\n\n");
}
