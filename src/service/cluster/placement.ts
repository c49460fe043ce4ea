/** Decides which node runs which task. The group's leader works it out, and every node is told all of it. */
import { groupBy } from "../../core/group-by.js";
import type { Definition } from "./revisions.js";

export interface NodeIdentity {
  /** New with each process. A worker id will not do: every node that listens on loopback may have the same. */
  node: string;
  workerId: string;
}

/** How a source's config reads on one node. */
export interface Reading {
  connector: string;
  /** `source.nodename`, under which its offsets are kept. */
  nodeName: string;
  /** The host and the pattern. Nodes with the same see the same files. */
  files: string;
}

export interface PlacedTask {
  connector: string;
  /** As REST shows it. A source's tasks are numbered through all nodes. */
  id: number;
  /** As the task knows it: from 0 up to `tasks.max`. */
  slot: number;
  node: string;
  /** A source's, where its config is valid. */
  nodeName?: string;
  /** The worker that reads other files under the same name, because of which this task must not run. */
  clash?: string;
}

/** What a node says when it joins. */
export interface Applicant extends NodeIdentity {
  /** The group's generation in which it was given what it holds. */
  generation: number;
  held: [connector: string, slot: number][];
  readings: Reading[];
}

export interface Placement {
  nodes: NodeIdentity[];
  tasks: PlacedTask[];
}

export type Demand = Pick<Definition, "name" | "kind" | "tasksMax">;

/** The applicants' order does not matter. */
export function place(demands: Demand[], applicants: Applicant[]): Placement {
  const nodes = applicants.toSorted(
    (a, b) => a.workerId.localeCompare(b.workerId, "en") || a.node.localeCompare(b.node, "en"),
  );
  const ofKind = (kind: Demand["kind"]): Demand[] => demands.filter((demand) => demand.kind === kind);
  return {
    nodes: nodes.map(({ node, workerId }) => ({ node, workerId })),
    tasks: [
      ...placeSinks(ofKind("sink"), nodes),
      ...ofKind("source").flatMap((it) => placeSource(it, nodes)),
    ],
  };
}

/** A node that was cut off may claim what has since gone to another, so the latest claim counts. */
function holder(nodes: Applicant[], connector: string, slot: number): Applicant | undefined {
  return nodes
    .filter(({ held }) => held.some((task) => task[0] === connector && task[1] === slot))
    .sort((a, b) => b.generation - a.generation)[0];
}

const slotsOf = ({ tasksMax }: Demand): number[] => Array.from({ length: tasksMax }, (_, slot) => slot);

interface Hand {
  node: string;
  /** Those that are running there come first, so that the last is the cheapest to move. */
  tasks: { connector: string; slot: number; isRunning: boolean }[];
}

/** Tasks stay where they are, until no two nodes differ by more than one task: of each sink, and in all. */
function placeSinks(sinks: Demand[], nodes: Applicant[]): PlacedTask[] {
  const hands: Hand[] = nodes.map(({ node }) => ({ node, tasks: [] }));
  const count = (hand: Hand, name: string): number => hand.tasks.filter((it) => it.connector === name).length;
  const ranked = (name: string): Hand[] =>
    hands.toSorted((a, b) => count(a, name) - count(b, name) || a.tasks.length - b.tasks.length);
  const move = (from: Hand, task: Hand["tasks"][number], to: Hand): void => {
    from.tasks.splice(from.tasks.indexOf(task), 1);
    to.tasks.push({ ...task, isRunning: false });
  };

  const homeless: Hand["tasks"] = [];
  for (const sink of sinks) {
    for (const slot of slotsOf(sink)) {
      const owner = holder(nodes, sink.name, slot);
      const tasks = owner ? hands[nodes.indexOf(owner)]!.tasks : homeless;
      tasks.push({ connector: sink.name, slot, isRunning: owner !== undefined });
    }
  }
  for (const task of homeless) ranked(task.connector)[0]!.tasks.push(task);

  for (const { name } of sinks) {
    for (;;) {
      const order = ranked(name);
      const [to, from] = [order[0]!, order.at(-1)!];
      if (count(from, name) - count(to, name) < 2) break;
      move(
        from,
        from.tasks.findLast((task) => task.connector === name)!,
        to,
      );
    }
  }
  for (;;) {
    // These moves keep each sink even. A node with two tasks more than another always has one to offer.
    const gap = ({ from, to }: { from: Hand; to: Hand }): number => from.tasks.length - to.tasks.length;
    const [best] = hands
      .flatMap((from) => hands.map((to) => ({ from, to })))
      .filter((pair) => gap(pair) > 1)
      .map(({ from, to }) => {
        const task = from.tasks.findLast(({ connector }) => count(from, connector) > count(to, connector))!;
        return { from, to, task };
      })
      .sort((a, b) => Number(a.task.isRunning) - Number(b.task.isRunning) || gap(b) - gap(a));
    if (!best) break;
    move(best.from, best.task, best.to);
  }
  return hands.flatMap(({ node, tasks }) =>
    tasks.map(({ connector, slot }) => ({ connector, id: slot, slot, node })),
  );
}

/** Every node reads its own files. Nodes with one `source.nodename` share their offsets, so only one may read. */
function placeSource(source: Demand, nodes: Applicant[]): PlacedTask[] {
  const connector = source.name;
  const readingOf = (node: Applicant): Reading | undefined =>
    node.readings.find((reading) => reading.connector === connector);
  const namesakes = groupBy(nodes, (node) => readingOf(node)?.nodeName ?? node);
  return nodes
    .flatMap((node) => {
      const reading = readingOf(node);
      const rivals = namesakes.get(reading?.nodeName ?? node)!;
      const reader = holder(rivals, connector, 0) ?? rivals[0]!;
      if (reader !== node && readingOf(reader)!.files === reading!.files) return [];
      const clash = reader === node ? undefined : reader.workerId;
      const { nodeName } = reading ?? {};
      return slotsOf(source).map((slot) => ({ connector, slot, node: node.node, nodeName, clash }));
    })
    .map((task, id) => ({ ...task, id }));
}
