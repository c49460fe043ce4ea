/** Text for people at a terminal. */

/** With commas between thousands. Intl would take 25 ms of each command to load. */
export function count(value: number): string {
  return String(Math.round(value)).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function counted(value: number, noun: string): string {
  return `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
}

/** Users' data on one line, where it cannot drive the terminal. */
export function oneLine(text: string, mostCharacters = Infinity): string {
  const kept = text.length > mostCharacters ? `${text.slice(0, mostCharacters - 1).toWellFormed()}…` : text;
  return kept.replace(/\p{Cc}/gu, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

export function formatTable(lines: string[][], indent = ""): string {
  const widths = lines[0]!.map((_, column) =>
    lines.reduce((most, line) => Math.max(most, line[column]!.length), 0),
  );
  const format = (line: string[]): string =>
    line.map((cell, column) => cell.padEnd(widths[column]!)).join("  ");
  return lines.map((line) => indent + format(line).trimEnd()).join("\n");
}
