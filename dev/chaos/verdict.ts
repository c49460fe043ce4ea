// Compares where numbered messages ended up with what a delivery mode promises.

export type Mode = "synchronized" | "guaranteed" | "fastest";

export interface Evidence {
  /** The number of each message that the log holds. */
  produced: number[];
  rows: number[];
  deadLetters: number[];
  /** Those that were produced, and then cut from the log. Each may have arrived, or not. */
  cut?: number[];
  /** Those that a primary had committed when it was lost. Only these may a failover take from `guaranteed`. */
  onLostPrimary?: ReadonlySet<number>;
  isBad: (id: number) => boolean;
  /** The first number that was produced after the last fault had healed. */
  healedFrom: number;
}

export interface Verdict {
  produced: number;
  deadLetters: number;
  lost: number;
  repeated: number;
  /** How many arrived, and were then cut from the log. */
  cut: number;
  /** Empty if the promise was kept. */
  broken: string[];
}

const SHOWN_IDS = 5;

export function judge(mode: Mode, evidence: Evidence): Verdict {
  const { produced, rows, deadLetters, cut = [], onLostPrimary, isBad, healedFrom } = evidence;
  const everInLog = new Set([...produced, ...cut]);
  const missing = new Set(everInLog);
  const arrived = [...rows, ...deadLetters];
  const repeated = arrived.filter((id) => everInLog.has(id) && !missing.delete(id));
  const lost = produced.filter((id) => missing.has(id));
  const mayBeLost = (id: number): boolean =>
    mode === "fastest" || (mode === "guaranteed" && onLostPrimary?.has(id) === true);
  const offences = {
    lost: lost.filter((id) => !mayBeLost(id)),
    "lost after healing": lost.filter((id) => mayBeLost(id) && id >= healedFrom),
    repeated: mode === "guaranteed" ? [] : repeated,
    "never produced": arrived.filter((id) => !everInLog.has(id)),
    "bad but loaded": rows.filter(isBad),
    "good but made dead letters": deadLetters.filter((id) => !isBad(id)),
  };
  const broken = Object.entries(offences)
    .filter(([, ids]) => ids.length > 0)
    .map(([offence, ids]) => `${ids.length} ${offence}, such as ${ids.slice(0, SHOWN_IDS).join(", ")}`);
  if (!produced.some((id) => id >= healedFrom)) broken.push("nothing was produced after healing");
  return {
    produced: produced.length,
    deadLetters: deadLetters.length,
    lost: lost.length,
    repeated: repeated.length,
    cut: cut.filter((id) => !missing.has(id)).length,
    broken,
  };
}
