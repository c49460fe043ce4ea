/** What is wrong with a connector at present, gravest first, for the top of the status page. */
import type { LagGrowth } from "../actors/lag-trend.js";
import { lagOf } from "../actors/task.js";
import { groupBy } from "../core/group-by.js";
import type { Connector, TaskFigures } from "./connectors.js";
import type { LagSummary } from "./lag/figures.js";

export interface Trouble {
  kind: "failed" | "retrying" | "expiring" | "lagging" | "unmeasured";
  cause: string;
  /** Since the epoch, where it is known. */
  sinceMs?: number | undefined;
  /** Those that it concerns, unless it is the whole connector. */
  tasks?: number[];
}

/** A message is near deletion once it has waited for this share of `retention.ms`. */
const NEAR_DELETION = 0.75;

const count = (number: number): string => number.toLocaleString("en");

/** Tasks that give the same reason make one trouble. */
function ofTasks({ tasks }: Connector, kind: Trouble["kind"], field: "trace" | "trouble"): Trouble[] {
  const troubled = tasks.filter((task) => task[field] !== undefined);
  return [...groupBy(troubled, (task) => task[field]!)].map(([cause, own]) => {
    const times = own.flatMap(({ sinceMs }) => sinceMs ?? []);
    const sinceMs = times.length > 0 ? Math.min(...times) : undefined;
    return { kind, cause, sinceMs, tasks: own.map(({ id }) => id) };
  });
}

function ofRetention({ topics }: LagSummary): Trouble[] {
  const lost = topics.find(({ deleted }) => deleted > 0);
  if (lost) {
    const cause = `Kafka has deleted ${count(lost.deleted)} messages of ${lost.topic} that were not loaded.`;
    return [{ kind: "expiring", cause }];
  }
  const near = topics.find(
    ({ ageMs = 0, marginMs = Infinity }) => ageMs >= NEAR_DELETION * (ageMs + marginMs),
  );
  if (!near) return [];
  const cause = `Kafka may soon delete messages of ${near.topic} that are not loaded. Raise its retention.ms.`;
  return [{ kind: "expiring", cause }];
}

function ofGrowth({ sinceMs, from }: LagGrowth, lag: number, unit: string): Trouble {
  const course = lag > from ? `has grown from ${count(from)} to` : "is not shrinking. It is";
  return { kind: "lagging", sinceMs, cause: `Lag ${course} ${count(lag)} ${unit}.` };
}

export function troublesOf(
  connector: Connector,
  figures: TaskFigures[],
  read: LagSummary | undefined,
): Trouble[] {
  const { state } = connector.condition;
  const troubles = [...ofTasks(connector, "failed", "trace"), ...ofTasks(connector, "retrying", "trouble")];
  // A task's own reason says more than the lag that follows from it.
  const isExplained = troubles.length > 0;
  if (read) troubles.push(...ofRetention(read));
  if (isExplained || state === "STOPPED") return troubles;

  const { growth, lag = 0, failure } = read ?? {};
  if (failure !== undefined)
    troubles.push({ kind: "unmeasured", cause: `Its lag cannot be read. ${failure}` });
  else if (growth && (state === "RUNNING" || lag > growth.from))
    troubles.push(ofGrowth(growth, lag, "messages"));
  for (const task of state === "RUNNING" ? figures : [])
    if (task.lagGrowth)
      troubles.push({ ...ofGrowth(task.lagGrowth, lagOf(task), "bytes"), tasks: [task.id] });
  return troubles;
}
