/** What the status page shows. The page is in page/, and is the only reader of this. */
import { lagOf, type TableProgress } from "../actors/task.js";
import { groupBy } from "../core/group-by.js";
import { version } from "../core/version.js";
import type { Connector, TaskFigures } from "./connectors.js";
import type { LagSummary } from "./lag/figures.js";
import { type NodeState, stateOf } from "./metrics.js";
import { troublesOf } from "./troubles.js";

const MOST_ERRORS = 20;

/** A source's task that is not at work and holds nothing does not know its lag. Zero would say that all is well. */
function fileLagOf(figures: TaskFigures, state: string): number | undefined {
  return figures.files.length === 0 && state !== "running" ? undefined : lagOf(figures);
}

function sumOf(numbers: (number | undefined)[]): number | undefined {
  const known = numbers.filter((each) => each !== undefined);
  return known.length > 0 ? known.reduce((sum, each) => sum + each) : undefined;
}

function tablesOf(figures: TaskFigures[]): TableProgress[] {
  const shares = figures.flatMap(({ tables }) => tables);
  return [...groupBy(shares, ({ table }) => table)].map(([table, own]) => ({
    table,
    rows: sumOf(own.map(({ rows }) => rows))!,
    deadLetters: sumOf(own.map(({ deadLetters }) => deadLetters))!,
    waiting: own.find(({ waiting }) => waiting)?.waiting,
  }));
}

function describe(connector: Connector, figures: TaskFigures[], read: LagSummary | undefined): object {
  const { name, kind, condition } = connector;
  const tasks = connector.tasks.map((task) => {
    const found = figures.find(({ id, workerId }) => id === task.id && workerId === task.workerId);
    return {
      id: task.id,
      workerId: task.workerId,
      state: stateOf(task),
      takenMs: found?.takenMs,
      ...found?.counters,
      lastCommitMs: found?.lastCommitMs,
      partitions: found?.partitions.length,
      lag: found && kind === "source" ? fileLagOf(found, stateOf(task)) : undefined,
    };
  });
  const troubles = troublesOf(connector, figures, read);
  // Connect calls a connector RUNNING though its tasks have failed, which a glance must not miss.
  const worst = ["failed", "retrying"].find((state) => tasks.some((task) => task.state === state));
  const isLagging = condition.state === "RUNNING" && troubles.some((each) => each.kind === "lagging");
  return {
    name,
    kind,
    state: worst ?? (isLagging ? "lagging" : stateOf(condition)),
    troubles,
    throttling: connector.tasks.find(({ throttling }) => throttling)?.throttling,
    lag: kind === "source" ? sumOf(tasks.map(({ lag }) => lag)) : read?.lag,
    tasks,
    topics: read?.topics ?? [],
    tables: tablesOf(figures),
  };
}

export function overviewOf(
  node: NodeState,
  connectors: Connector[],
  figures: TaskFigures[],
  lags: Map<string, LagSummary>,
): object {
  const byConnector = groupBy(figures, ({ connector }) => connector);
  return {
    ...node,
    version,
    nowMs: Date.now(),
    connectors: connectors.map((each) =>
      describe(each, byConnector.get(each.name) ?? [], lags.get(each.name)),
    ),
    // What still holds is among the troubles.
    errors: figures
      .flatMap(({ connector, id, recentErrors, trouble }) =>
        recentErrors
          .filter(({ message }) => message !== trouble)
          .map((error) => ({ connector, task: id, ...error })),
      )
      .sort((a, b) => b.atMs - a.atMs)
      .slice(0, MOST_ERRORS),
  };
}
