/** Lays out the steps made so far as native/avro-scanner.h reads them. */
import { MAX_DECIMAL_BYTES } from "../../core/decimal.js";
import { Kind } from "../../json/findings.js";
import { NO_NODE } from "../../json/path-tree.js";
import type { AvroPaths, Step } from "./steps.js";

export interface StepTable {
  /** Of the paths, when it was made. */
  revision: number;
  steps: Int32Array;
  /** The ids of each step's parts, and its targets. */
  links: Int32Array;
}

/** In place of an encoding, for a step at which the addon stops. */
const LEFT_TO_TYPESCRIPT = -1;
const MOST_BYTES = 2 ** 31 - 1;

export function tableOf(paths: AvroPaths): StepTable {
  const steps: number[] = [];
  const links: number[] = [];
  const link = (numbers: number[]): number[] => {
    for (const number of numbers) links.push(number);
    return [links.length - numbers.length, numbers.length];
  };
  // It also visits the steps for items, which are added meanwhile.
  for (const step of paths.steps) {
    const parts = partsOf(paths, step);
    steps.push(parts ? step.encoding : LEFT_TO_TYPESCRIPT, step.kind, step.tag, step.textBytes, sizeOf(step));
    steps.push(...link((parts ?? []).map(({ id }) => id)), ...link(step.targets));
  }
  return { revision: paths.revision, steps: Int32Array.from(steps), links: Int32Array.from(links) };
}

/** Undefined if the addon cannot take the step. */
function partsOf(paths: AvroPaths, step: Step): Step[] | undefined {
  const { type } = step;
  if (type.kind === "record" || type.kind === "union") return step.parts;
  if ("items" in type) return paths.leadsInto(step) ? undefined : paths.stepAt(type.items, NO_NODE);
  const isOverlong = step.logical?.kind === "decimal" && step.size > MAX_DECIMAL_BYTES;
  return isOverlong || step.symbolKinds.includes(Kind.EscapedString) ? undefined : [];
}

function sizeOf({ type, logical, size }: Step): number {
  if (type.kind === "bytes") return logical ? MAX_DECIMAL_BYTES : MOST_BYTES;
  return type.kind === "enum" ? type.symbols.length : size;
}
