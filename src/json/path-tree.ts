/** Merges paths into one tree, laid out in flat arrays that both scanners read. */
import type { PathStep } from "../config/paths.js";
import { findingsWidth } from "./findings.js";

// A node is a run of integers in `nodes`, and is known by the position of its first.
// `Node` in native/path-tree.h has the same fields in the same order.

/** The step that leads here: a key's length in bytes, `~index` for an array's element, or OTHER_RANK. */
export const RANK = 0;
/** Where the key starts in `keys`. */
export const KEY_START = 1;
/** Children are adjacent, and sorted by rank and then by key, for the portable scanner's binary search. */
export const FIRST_CHILD = 2;
export const CHILD_COUNT = 3;
/** `targets[OWN_START, OWN_END)` are the paths that end here; `[OWN_END, BELOW_END)` go further. */
export const OWN_START = 4;
export const OWN_END = 5;
export const BELOW_END = 6;
export const NODE_WIDTH = 7;

export const ROOT = 0;
export const NO_NODE = -1;

/** A last step that leads to the last member of an object that no other path goes through. */
export const OTHER_MEMBER = Symbol("other member");
/** The least of all, so that its node is the first child. */
export const OTHER_RANK = -(2 ** 31);

export type ScanStep = PathStep | typeof OTHER_MEMBER;

export interface PathTree {
  nodes: Int32Array;
  /** Every key, as UTF-8. */
  keys: Uint8Array;
  /** Where each path's finding lies among a message's findings. */
  targets: Int32Array;
  /** How many integers a message's findings take. */
  width: number;
}

interface Branch {
  rank: number;
  key: Buffer;
  targets: number[];
  children: Map<ScanStep, Branch>;
}

export function buildPathTree(paths: ScanStep[][]): PathTree {
  const root = createBranch("");
  paths.forEach((steps, pathIndex) => {
    if (!steps.every(canMatch)) return;
    let branch = root;
    for (const step of steps) {
      const child = branch.children.get(step) ?? createBranch(step);
      branch.children.set(step, child);
      branch = child;
    }
    branch.targets.push(findingsWidth(pathIndex));
  });
  return { ...flatten(root), width: findingsWidth(paths.length) };
}

/** Keeps an index from wrapping around, and a lone surrogate from being encoded as U+FFFD. */
function canMatch(step: ScanStep): boolean {
  if (step === OTHER_MEMBER) return true;
  return typeof step === "string"
    ? step.isWellFormed()
    : step >= 0 && step < ~OTHER_RANK && Number.isInteger(step);
}

function createBranch(step: ScanStep): Branch {
  const key = Buffer.from(typeof step === "string" ? step : "");
  const rank = step === OTHER_MEMBER ? OTHER_RANK : typeof step === "string" ? key.length : ~step;
  return { rank, key, targets: [], children: new Map() };
}

function flatten(root: Branch): Omit<PathTree, "width"> {
  const nodes: number[] = [];
  const keys: number[] = [];
  const targets: number[] = [];
  let nextFreeNode = NODE_WIDTH;

  function place(branch: Branch, node: number): void {
    const children = [...branch.children.values()].sort((a, b) => a.rank - b.rank || a.key.compare(b.key));
    const firstChild = nextFreeNode;
    nextFreeNode += children.length * NODE_WIDTH;
    nodes[node + RANK] = branch.rank;
    nodes[node + KEY_START] = keys.length;
    for (const byte of branch.key) keys.push(byte);
    nodes[node + FIRST_CHILD] = firstChild;
    nodes[node + CHILD_COUNT] = children.length;
    nodes[node + OWN_START] = targets.length;
    nodes[node + OWN_END] = targets.push(...branch.targets);
    children.forEach((child, position) => place(child, firstChild + position * NODE_WIDTH));
    nodes[node + BELOW_END] = targets.length;
  }

  place(root, ROOT);
  return { nodes: Int32Array.from(nodes), keys: Uint8Array.from(keys), targets: Int32Array.from(targets) };
}
