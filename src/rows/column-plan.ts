/** How one field's values go into one column. */
import type { EpochUnit } from "../config/mapping.js";
import type { ColumnPath } from "../config/paths.js";
import type { Column, ColumnType } from "../postgres/catalog.js";
import type { Conversion } from "./conversions/json-value.js";

/** The groups of column types that take JSON values differently. */
export type Family = "text" | "json" | "integer" | "time" | "other";

/** The types that the binary format knows. */
export const Wire = {
  None: 0,
  Text: 1,
  Json: 2,
  Jsonb: 3,
  Bool: 4,
  Int2: 5,
  Int4: 6,
  Int8: 7,
  Float4: 8,
  Float8: 9,
  Numeric: 10,
  Date: 11,
  Timestamp: 12,
  Timestamptz: 13,
  Uuid: 14,
  Bytea: 15,
  Time: 16,
  Timetz: 17,
  Interval: 18,
  /** Text for a type that is no string, such as an enum. */
  Label: 19,
} as const;
export type Wire = (typeof Wire)[keyof typeof Wire];

export interface ColumnPlan extends ColumnType {
  name: string;
  path: ColumnPath;
  /** For an array, that of its elements. */
  family: Family;
  /** Likewise. */
  wire: Wire;
  epochUnit: EpochUnit | undefined;
  /** Rewrites a value other than null, or each such element of an array, into JSON that means the same. */
  convert: Conversion | undefined;
  /** Whether `convert` leaves a date or timestamp within centuries of today as it is, as a count or as ISO text. */
  keepsTimes: boolean;
}

const BUILT_IN: Partial<Record<string, [Family, Wire]>> = {
  text: ["text", Wire.Text],
  varchar: ["text", Wire.Text],
  bpchar: ["text", Wire.Text],
  json: ["json", Wire.Json],
  jsonb: ["json", Wire.Jsonb],
  int2: ["integer", Wire.Int2],
  int4: ["integer", Wire.Int4],
  int8: ["integer", Wire.Int8],
  date: ["time", Wire.Date],
  timestamp: ["time", Wire.Timestamp],
  timestamptz: ["time", Wire.Timestamptz],
  time: ["other", Wire.Time],
  timetz: ["other", Wire.Timetz],
  interval: ["other", Wire.Interval],
  bool: ["other", Wire.Bool],
  float4: ["other", Wire.Float4],
  float8: ["other", Wire.Float8],
  numeric: ["other", Wire.Numeric],
  uuid: ["other", Wire.Uuid],
  bytea: ["other", Wire.Bytea],
};

const NO_PATH: ColumnPath = { text: "", source: "value", steps: [] };

/** Takes values as they are. Every plan is made here, so that the encoder sees objects of one layout. */
export function planColumn(name: string, type: ColumnType, path = NO_PATH): ColumnPlan {
  const { base, extension, modifier, isText, isRange, isSentAsText, arrayDelimiter, elementOid } = type;
  const otherWire = !isSentAsText ? Wire.None : isText ? Wire.Text : Wire.Label;
  const [family, wire] = BUILT_IN[base ?? ""] ?? [isText ? "text" : "other", otherWire];
  return {
    base,
    extension,
    modifier,
    isText,
    isRange,
    isSentAsText,
    arrayDelimiter,
    elementOid,
    name,
    path,
    family,
    wire,
    epochUnit: undefined,
    convert: undefined,
    keepsTimes: false,
  };
}

/** For the columns that a staging table has beside the user's. */
export function planBuiltIn(base: string): ColumnPlan {
  return planColumn(base, {
    base,
    extension: null,
    modifier: -1,
    isText: false,
    isRange: false,
    isSentAsText: false,
    arrayDelimiter: null,
    elementOid: null,
  });
}

/** The names of the columns whose types the binary format does not know. */
export function textOnly(columns: Column[]): string[] {
  return columns
    .filter(({ name, type }) => planColumn(name, type).wire === Wire.None)
    .map(({ name }) => name);
}
