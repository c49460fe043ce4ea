/** The dimensions of a JSON array that goes into an array column, whatever the COPY format. */
import { forEachElement } from "../json/elements.js";
import { Kind } from "../json/findings.js";
import { skipSpace } from "../json/tokens.js";
import { BadMessage } from "./bad-message.js";
import type { ColumnPlan } from "./column-plan.js";

const MAX_DIMENSIONS = 6;
const OPEN_BRACKET = 0x5b;

/** In an array of json, an inner array is a value. In any other it is a dimension. */
export function isDimension(column: ColumnPlan, kind: Kind): boolean {
  return kind === Kind.Array && column.family !== "json";
}

/** How deep the first value of an array lies. */
export function dimensionsOf(column: ColumnPlan, bytes: Buffer, start: number, end: number): number {
  const most = isDimension(column, Kind.Array) ? MAX_DIMENSIONS : 1;
  let count = 0;
  for (let at = start; count < most && bytes[at] === OPEN_BRACKET; at = skipSpace(bytes, at + 1, end))
    count++;
  return count;
}

/** Holds an array to one length in each dimension. Old servers would store some ragged ones garbled. */
export class ArrayShape {
  /** The length of each dimension, from the outermost. */
  readonly lengths: number[] = [];
  private valueDepth = 0;

  /** Whether the array last walked holds no value. PostgreSQL has only one such array, of no dimensions. */
  get isEmpty(): boolean {
    return this.lengths.includes(0);
  }

  /** Visits the elements of an array that lies `depth` deep, from 1, and throws if it does not fit the shape. */
  walk(
    column: ColumnPlan,
    bytes: Buffer,
    start: number,
    end: number,
    depth: number,
    visit: Parameters<typeof forEachElement>[3],
  ): void {
    if (depth > MAX_DIMENSIONS)
      throw BadMessage.in(column, `cannot hold more than ${MAX_DIMENSIONS} dimensions.`);
    if (depth === 1) this.lengths.length = this.valueDepth = 0;
    let length = 0;
    forEachElement(bytes, start, end, (kind, from, to) => {
      length++;
      if (!isDimension(column, kind) && (this.valueDepth ||= depth) !== depth) throw ragged(column);
      visit(kind, from, to);
    });
    if (length === 0 && (this.valueDepth ||= depth) !== depth) throw ragged(column);
    if ((this.lengths[depth - 1] ??= length) !== length) throw ragged(column);
  }
}

function ragged(column: ColumnPlan): BadMessage {
  return BadMessage.in(
    column,
    "cannot hold inner arrays that differ in length or depth. A jsonb column can.",
  );
}
