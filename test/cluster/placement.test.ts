import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { type Applicant, type Demand, place, type Placement } from "../../src/service/cluster/placement.js";
import { trials } from "../support/trials.js";

const NOTHING: Placement = { nodes: [], tasks: [] };

function applicant(node: string, before = NOTHING, rest: Partial<Applicant> = {}): Applicant {
  const held = before.tasks.filter((task) => task.node === node && !task.clash);
  return {
    node,
    workerId: node,
    generation: 1,
    held: held.map((t) => [t.connector, t.slot]),
    readings: [],
    ...rest,
  };
}

const sinks = (...sizes: number[]): Demand[] =>
  sizes.map((tasksMax, i) => ({ name: `s${i}`, kind: "sink", tasksMax }));
const replace = (demands: Demand[], nodes: string[], before = NOTHING) =>
  place(
    demands,
    nodes.map((node) => applicant(node, before)),
  );
const loads = ({ nodes, tasks }: Placement, name?: string) =>
  nodes.map(
    ({ node }) => tasks.filter((t) => t.node === node && (name ?? t.connector) === t.connector).length,
  );

/** Tasks that have left a node that is still there. */
function moved(before: Placement, after: Placement): number {
  return before.tasks.filter(({ connector, slot, node }) => {
    const now = after.tasks.find((task) => task.connector === connector && task.slot === slot);
    return now && now.node !== node && after.nodes.some((each) => each.node === node);
  }).length;
}

const anyNodes = fc.subarray([..."abcdef"], { minLength: 1 });
const anySize = fc.integer({ min: 1, max: 9 });

test("through any changes, each sink and the whole are even, and a round with no change moves nothing", () => {
  const anyRound = fc.tuple(fc.array(anySize, { maxLength: 5 }), anyNodes);
  fc.assert(
    fc.property(fc.array(anyRound, { minLength: 1, maxLength: 5 }), (rounds) => {
      let placement = NOTHING;
      for (const [sizes, nodes] of rounds) {
        const demands = sinks(...sizes);
        placement = replace(demands, nodes, placement);
        assert.deepEqual(
          placement.tasks.map(({ connector, id }) => `${connector}/${id}`).sort(),
          demands.flatMap(({ name, tasksMax }) =>
            Array.from({ length: tasksMax }, (_, id) => `${name}/${id}`),
          ),
        );
        for (const name of [undefined, ...demands.map((demand) => demand.name)])
          assert.ok(Math.max(...loads(placement, name)) - Math.min(...loads(placement, name)) <= 1);
        assert.equal(moved(placement, replace(demands, nodes.toReversed(), placement)), 0);
      }
    }),
    trials(1),
  );
});

test("a sink's running tasks move no more than evenness demands", () => {
  fc.assert(
    fc.property(anySize, anyNodes, anyNodes, (size, first, second) => {
      const before = replace(sinks(size), first);
      const held = second.map((node) => applicant(node, before).held.length).sort((a, b) => b - a);
      const fair = (rank: number) => Math.floor(size / second.length) + Number(rank < size % second.length);
      const least = held.reduce((sum, count, rank) => sum + Math.max(0, count - fair(rank)), 0);
      assert.equal(moved(before, replace(sinks(size), second, before)), least);
    }),
    trials(1),
  );
});

test("a new sink moves no task of the others", () => {
  fc.assert(
    fc.property(fc.array(anySize, { maxLength: 5 }), anySize, anyNodes, (sizes, added, nodes) => {
      const before = replace(sinks(...sizes), nodes);
      assert.equal(moved(before, replace(sinks(...sizes, added), nodes, before)), 0);
    }),
    trials(1),
  );
});

test("a node that was cut off does not take back what has gone to another", () => {
  const held: Applicant["held"] = [["s0", 0]];
  const nodes = [applicant("a", NOTHING, { held }), applicant("b", NOTHING, { held, generation: 2 })];
  assert.deepEqual(loads(place(sinks(1), nodes)), [0, 1]);
});

test("a source runs once for each node name, and other files under that name are a clash", () => {
  const reads = (node: string, nodeName: string, files: string, held: Applicant["held"] = []) =>
    applicant(node, NOTHING, { held, readings: [{ connector: "logs", nodeName, files }] });
  const nodes = [
    reads("a", "one", "host1:/log"),
    reads("b", "one", "host1:/log", [["logs", 0]]),
    reads("c", "one", "host2:/log"),
    reads("d", "two", "host1:/log"),
    applicant("e"),
  ];
  assert.deepEqual(
    place([{ name: "logs", kind: "source", tasksMax: 1 }], nodes).tasks.map((t) => [
      t.id,
      t.slot,
      t.node,
      t.clash,
    ]),
    [
      [0, 0, "b", undefined],
      [1, 0, "c", "b"],
      [2, 0, "d", undefined],
      [3, 0, "e", undefined],
    ],
  );
});
