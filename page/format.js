// How figures are written. Each takes undefined for a figure that is not known.

const UNKNOWN = "–";
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const BRIEF = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

const orUnknown = (write) => (number) => (number === undefined ? UNKNOWN : write(number));
const rounded = (number) => Number(number.toPrecision(3));

export const inNameOrder = new Intl.Collator("en", { numeric: true }).compare;
export const whole = orUnknown((number) => WHOLE.format(number));
export const brief = orUnknown((number) => BRIEF.format(number));
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

export const bytes = orUnknown((count) => {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, rounded(count))) / 3));
  return `${rounded(count / 1000 ** power)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
});

/** In the largest unit of which there are at least two. Nodes' clocks may differ, so it is never negative. */
export const period = orUnknown((ms) => {
  const units = Object.entries({ days: 86_400_000, h: 3_600_000, min: 60_000 });
  const [unit, unitMs] = units.find(([, each]) => ms >= 2 * each) ?? ["s", 1000];
  return `${whole(Math.max(0, Math.floor(ms / unitMs)))} ${unit}`;
});

/** For times that may be short. */
export const duration = orUnknown((ms) => {
  if (rounded(ms) < 1000) return `${rounded(ms)} ms`;
  return ms < 120_000 ? `${rounded(ms / 1000)} s` : period(ms);
});

export const ago = (atMs, nowMs) => (atMs === undefined ? UNKNOWN : `${period(nowMs - atMs)} ago`);

export function moment(atMs) {
  const date = new Date(atMs);
  return date.toDateString() === new Date().toDateString()
    ? date.toLocaleTimeString()
    : date.toLocaleString();
}
