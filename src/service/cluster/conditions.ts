/** How a connector and its tasks stand, from its definition, the placement and what the nodes have said. */
import type { Connector, TaskFigures } from "../connectors.js";
import { dueSince, tasksOf } from "./task-assignments.js";
import type { PlacedTask, Placement } from "./placement.js";
import type { Definition } from "./revisions.js";
import type { Share } from "./status-store.js";

/** Only the node that a task is placed on is asked about it, so what a dead node last said counts for nothing. */
export interface Knowledge {
  placement: Placement;
  shareOf: (connector: string, node: string) => Pick<Share, "takenMs" | "tasks"> | undefined;
}

function workerOf({ placement }: Knowledge, task: PlacedTask | undefined): string {
  const { nodes } = placement;
  return (nodes.find(({ node }) => node === task?.node) ?? nodes[0])?.workerId ?? "";
}

/** Each placed task, with its node's share and its record there. */
function heardOf(definition: Definition, { placement, shareOf }: Knowledge): Heard[] {
  const shares = new Map(placement.nodes.map(({ node }) => [node, shareOf(definition.name, node)]));
  return tasksOf(definition, placement.tasks)
    .sort((a, b) => a.id - b.id)
    .map((task) => {
      const share = shares.get(task.node);
      return { task, takenMs: share?.takenMs, record: share?.tasks.find(({ slot }) => slot === task.slot) };
    });
}

interface Heard {
  task: PlacedTask;
  takenMs: number | undefined;
  record: Share["tasks"][number] | undefined;
}

export function describeConnector(definition: Definition, knowledge: Knowledge): Connector {
  const { name, kind, config, target, tasksMax } = definition;
  const heard = heardOf(definition, knowledge);
  const workerId = workerOf(knowledge, heard[0]?.task);
  const tasks = heard.map(({ task, record }): Connector["tasks"][number] => {
    const where = { id: task.id, workerId: workerOf(knowledge, task) };
    if (!record) return { ...where, state: "UNASSIGNED" };
    if (record.revision < dueSince(definition, task)) return { ...where, state: "RESTARTING" };
    const { state, trace, failedMs, status } = record;
    const running = state === "RUNNING" ? status : undefined;
    const sinceMs = failedMs ?? running?.troubleSinceMs;
    return { ...where, state, trace, sinceMs, trouble: running?.trouble, throttling: running?.throttling };
  });
  // A sink's tasks are known before they are placed.
  if (kind === "sink" && target !== "STOPPED")
    for (let id = tasks.length; id < tasksMax; id++) tasks.push({ id, workerId, state: "UNASSIGNED" });
  return { name, kind, config, condition: { state: target, workerId }, tasks };
}

export function figuresOf(definition: Definition, knowledge: Knowledge): TaskFigures[] {
  return heardOf(definition, knowledge).flatMap(({ task, takenMs, record }) => {
    if (!record?.status || takenMs === undefined) return [];
    return {
      ...record.status,
      connector: definition.name,
      id: task.id,
      workerId: workerOf(knowledge, task),
      takenMs,
    };
  });
}
