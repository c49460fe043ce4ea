// The figures of one run of the benchmark, as data and as Markdown tables.
import { count } from "../src/cli/text.js";
import type { Ratio } from "./cases.js";
import type { Result } from "./race.js";

export interface Comparison {
  name: string;
  value: number;
  target?: string;
  met?: boolean;
}

const MEASURES = {
  rate: { label: "Rate", of: ({ perSecond }) => perSecond },
  wholeRate: { label: "Rate with start-up", of: ({ messages, seconds }) => messages / seconds },
  time: { label: "Time", of: ({ seconds }) => seconds },
  memory: { label: "Memory", of: ({ peakMb }) => peakMb! },
} satisfies Record<string, { label: string; of: (result: Result) => number }>;

export type Measure = keyof typeof MEASURES;

export function compare(ratios: Ratio<{ name: string }>[], results: Result[]): Comparison[] {
  return ratios.map(({ of, to, measure = "rate", least, most }) => {
    const [a, b] = [of, to].map((side) =>
      MEASURES[measure].of(results.find(({ name }) => name === side.name)!),
    );
    const ratio = a! / b!;
    const name = `${MEASURES[measure].label}: ${of.name} ÷ ${to.name}`;
    if (least === undefined && most === undefined) return { name, value: ratio };
    const target = [least && `≥ ${least}`, most && `≤ ${most}`].filter(Boolean).join(", ");
    return { name, value: ratio, target, met: ratio >= (least ?? 0) && ratio <= (most ?? Infinity) };
  });
}

function table(lines: string[][]): string {
  const widths = lines[0]!.map((_, column) => Math.max(...lines.map((line) => line[column]!.length)));
  const rule = widths.map((width, column) => (column === 0 ? "-".repeat(width) : ":".padStart(width, "-")));
  const pad = (cell: string, column: number): string =>
    cell[column === 0 ? "padEnd" : "padStart"](widths[column]!);
  return [lines[0]!, rule, ...lines.slice(1)].map((line) => `| ${line.map(pad).join(" | ")} |`).join("\n");
}

function whole(value: number | undefined): string {
  return value === undefined ? "" : count(value);
}

function thousands(value: number | undefined): string {
  return value === undefined ? "" : `${count(value / 1000)}k`;
}

export function resultsTable(results: Result[]): string {
  return table([
    [
      "Contender",
      "Messages/s",
      "Range",
      "With start-up",
      "Peak MB",
      "CPU ns/message",
      "Broker's",
      "Database's",
    ],
    ...results.map((result) => [
      result.name,
      thousands(result.perSecond),
      `${whole(result.slowestPerSecond / 1000)}–${thousands(result.fastestPerSecond)}`,
      thousands(result.perSecondWithStartUp),
      whole(result.peakMb),
      whole(result.cpuNsPerMessage),
      whole(result.brokerCpuNsPerMessage),
      whole(result.databaseCpuNsPerMessage),
    ]),
  ]);
}

export function comparisonsTable(comparisons: Comparison[]): string {
  return table([
    ["Figure", "Measured", "Target", "Met"],
    ...comparisons.map(({ name, value, target = "", met }) => [
      name,
      value.toFixed(value < 20 ? 2 : 0),
      target,
      met === undefined ? "" : met ? "yes" : "no",
    ]),
  ]);
}
