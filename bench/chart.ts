// Draws rates as a bar chart in SVG, readable on a light or a dark page.
import { count } from "../src/cli/text.js";
import type { Result } from "./race.js";

const [WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW_HEIGHT, TOP] = [760, 250, 430, 28, 34];

function escape(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
}

export function drawChart(title: string, results: Result[]): string {
  const sorted = results.toSorted((a, b) => b.perSecond - a.perSecond);
  const scale = (perSecond: number): number => Math.round((perSecond / sorted[0]!.perSecond) * BAR_WIDTH);
  const rows = sorted.map(({ name, perSecond }, row) => {
    const y = TOP + row * ROW_HEIGHT;
    const colour = name.startsWith("Penstock") ? "#2f81f7" : "#8b949e";
    return (
      `<text x="${LABEL_WIDTH - 10}" y="${y + 15}" text-anchor="end">${escape(name)}</text>` +
      `<rect x="${LABEL_WIDTH}" y="${y}" width="${scale(perSecond)}" height="20" rx="2" fill="${colour}"/>` +
      `<text x="${LABEL_WIDTH + scale(perSecond) + 8}" y="${y + 15}">${count(perSecond / 1000)}k</text>`
    );
  });
  const height = TOP + sorted.length * ROW_HEIGHT;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" font-family="sans-serif" font-size="14" fill="#737d87">`,
    `<text x="${LABEL_WIDTH}" y="18" font-weight="bold">${escape(title)}</text>`,
    ...rows,
    "</svg>\n",
  ].join("\n");
}
