/** An Avro type paired with the paths that lead into it: what a scanner does at each value, and what it notes. */
import { Kind } from "../../json/findings.js";
import { PathFinder } from "../../json/path-finder.js";
import { CHILD_COUNT, NO_NODE, OWN_END, OWN_START, type PathTree, ROOT } from "../../json/path-tree.js";
import type { Decode } from "./decoding.js";
import type { AvroType, Logical, Scalar } from "./schema.js";

/** The ways in which a value is laid out. */
export const Encoding = {
  Null: 0,
  Boolean: 1,
  Int: 2,
  Long: 3,
  Float: 4,
  Double: 5,
  String: 6,
  Bytes: 7,
  Fixed: 8,
  Enum: 9,
  Array: 10,
  Map: 11,
  Record: 12,
  Union: 13,
} as const;
export type Encoding = (typeof Encoding)[keyof typeof Encoding];

/** The values that a row can be given without their text. `Form` in native/avro-values.h has the same order. */
export const Form = {
  Other: 0,
  Whole: 1,
  Double: 2,
  Float: 3,
  String: 4,
  Boolean: 5,
  Date: 6,
  Millis: 7,
  Micros: 8,
  LocalMillis: 9,
  LocalMicros: 10,
} as const;
export type Form = (typeof Form)[keyof typeof Form];

/** A step's tag is its id, followed by this many bits for its form. */
export const FORM_BITS = 4;

/** By the name of the logical type, or else of the type. */
const FORMS: Partial<Record<string, Form>> = {
  int: Form.Whole,
  long: Form.Whole,
  double: Form.Double,
  float: Form.Float,
  string: Form.String,
  boolean: Form.Boolean,
  date: Form.Date,
  "timestamp-millis": Form.Millis,
  "timestamp-micros": Form.Micros,
  "local-timestamp-millis": Form.LocalMillis,
  "local-timestamp-micros": Form.LocalMicros,
};

/** With the kind of each as JSON, unless the value or a logical type says otherwise. */
const TYPES: Record<AvroType["kind"], [Encoding, Kind]> = {
  null: [Encoding.Null, Kind.Null],
  boolean: [Encoding.Boolean, Kind.False],
  int: [Encoding.Int, Kind.Integer],
  long: [Encoding.Long, Kind.Integer],
  float: [Encoding.Float, Kind.Decimal],
  double: [Encoding.Double, Kind.Decimal],
  string: [Encoding.String, Kind.PlainString],
  bytes: [Encoding.Bytes, Kind.EscapedString],
  fixed: [Encoding.Fixed, Kind.EscapedString],
  enum: [Encoding.Enum, Kind.PlainString],
  array: [Encoding.Array, Kind.Array],
  map: [Encoding.Map, Kind.Object],
  record: [Encoding.Record, Kind.Object],
  union: [Encoding.Union, Kind.Missing],
};

/** More than any number or time takes as JSON, with the punctuation around it. */
const SCALAR_TEXT_BYTES = 64;

/** Every step has all of these, so that the scanner sees objects of one layout. */
export interface Step {
  /** Its place in `AvroPaths.steps`. */
  id: number;
  /** What a finding says of it. */
  tag: number;
  type: AvroType;
  encoding: Encoding;
  kind: Kind;
  logical: Logical | undefined;
  /** Of a fixed. */
  size: number;
  /** For each symbol of an enum. */
  symbolKinds: Kind[];
  /** The most JSON text that the value stands for, apart from the values in it and what its own bytes spell. */
  textBytes: number;
  /** In the path tree, if any path comes this way. */
  node: number;
  /** The findings of the paths that end here. */
  targets: number[];
  /** A record's fields or a union's branches, once a message has had one. */
  parts: Step[] | undefined;
  /** Once a value has been printed. */
  decode: Decode | undefined;
}

/** Steps are made as messages reach them, since a schema may hold itself, or far more than any message does. */
export class AvroPaths {
  readonly steps: Step[] = [];
  readonly finder: PathFinder;
  readonly width: number;
  readonly root: Step[];
  /** Rises whenever a step is added or expanded. */
  revision = 0;
  private readonly known = new Map<AvroType, Map<number, Step[]>>();

  constructor(
    readonly type: AvroType,
    private readonly tree: PathTree,
  ) {
    this.finder = new PathFinder(tree);
    this.width = tree.width;
    this.root = this.stepAt(type, ROOT);
  }

  /** In a list of its own, which is how a scanner takes steps. */
  stepAt(type: AvroType, node: number): Step[] {
    let byNode = this.known.get(type);
    if (!byNode) this.known.set(type, (byNode = new Map<number, Step[]>()));
    let step = byNode.get(node);
    if (!step) byNode.set(node, (step = [this.createStep(type, node)]));
    return step;
  }

  expand(step: Step): Step[] {
    const { type, node } = step;
    const parts =
      type.kind === "record"
        ? type.fields.flatMap((field) => this.stepAt(field.type, this.fieldNode(node, field.name)))
        : type.kind === "union"
          ? type.branches.flatMap((branch) => this.stepAt(branch, node))
          : [];
    this.revision++;
    return (step.parts = parts);
  }

  leadsInto({ node }: Step): boolean {
    return node !== NO_NODE && this.tree.nodes[node + CHILD_COUNT]! > 0;
  }

  /** The node for the member whose name is `bytes[start, end)`. */
  memberNode(parent: number, bytes: Uint8Array, start: number, end: number): number {
    const node = this.finder.child(parent, end - start, bytes, start);
    return node === NO_NODE ? this.finder.otherChild(parent) : node;
  }

  private fieldNode(parent: number, name: string): number {
    if (parent === NO_NODE) return NO_NODE;
    if (!name.isWellFormed()) return this.finder.otherChild(parent);
    const key = Buffer.from(name);
    return this.memberNode(parent, key, 0, key.length);
  }

  private createStep(type: AvroType, node: number): Step {
    const { nodes, targets } = this.tree;
    const [encoding, kind] = TYPES[type.kind];
    const logical = (type as Partial<Scalar>).logical;
    const name = logical && type.kind !== "string" ? logical.name : type.kind;
    const step: Step = {
      id: this.steps.length,
      tag: (this.steps.length << FORM_BITS) | (FORMS[name] ?? Form.Other),
      type,
      encoding,
      kind: logical ? kindOf(logical) : kind,
      logical,
      size: type.kind === "fixed" ? type.size : 0,
      symbolKinds: type.kind === "enum" ? type.symbols.map(kindOfSymbol) : [],
      textBytes: SCALAR_TEXT_BYTES + textBytesOf(type),
      node,
      targets: node === NO_NODE ? [] : [...targets.subarray(nodes[node + OWN_START], nodes[node + OWN_END])],
      parts: undefined,
      decode: undefined,
    };
    this.steps.push(step);
    this.revision++;
    return step;
  }
}

function kindOf(logical: Logical): Kind {
  if (logical.kind !== "decimal") return Kind.PlainString;
  return logical.scale > 0 ? Kind.Decimal : Kind.Integer;
}

function kindOfSymbol(symbol: string): Kind {
  return JSON.stringify(symbol).includes("\\") ? Kind.EscapedString : Kind.PlainString;
}

/** What the schema itself puts into a value's text. */
function textBytesOf(type: AvroType): number {
  const quoted = (name: string): number => Buffer.byteLength(JSON.stringify(name));
  if (type.kind === "record") return type.fields.reduce((sum, { name }) => sum + quoted(name), 0);
  if (type.kind === "enum") return type.symbols.reduce((most, symbol) => Math.max(most, quoted(symbol)), 0);
  return "logical" in type && type.logical?.kind === "decimal" ? type.logical.scale : 0;
}
