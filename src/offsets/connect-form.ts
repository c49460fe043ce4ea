/** Kafka Connect's form of a source offset: the key `["<connector>",{partition}]`, and the value `{offset}`. */
import { isJsonObject, type Json, type JsonObject, parseJson } from "../json/values.js";

export interface SourceOffset {
  partition: JsonObject;
  offset: JsonObject;
}

export interface OffsetChange {
  partition: JsonObject;
  /** Null deletes it. */
  offset: JsonObject | null;
}

export interface OffsetKey {
  connector: string;
  partition: JsonObject;
}

/** The key's text, with names sorted so that equal keys read the same. */
export function keyText({ connector, partition }: OffsetKey): string {
  return JSON.stringify([connector, partition], (_, value: unknown) =>
    isJsonObject(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : value,
  );
}

/** Undefined for a key of any other form. */
export function parseKey(bytes: Uint8Array | null): OffsetKey | undefined {
  const key = parse(bytes);
  if (!Array.isArray(key)) return undefined;
  const [connector, partition] = key;
  return typeof connector === "string" && isJsonObject(partition) ? { connector, partition } : undefined;
}

/** Null for a deleted offset, and undefined for a value of any other form. */
export function parseOffset(bytes: Uint8Array | null): JsonObject | null | undefined {
  const offset = parse(bytes);
  return offset === null || isJsonObject(offset) ? offset : undefined;
}

/** A worker whose internal converter had `schemas.enable` put both key and value in an envelope. */
function parse(bytes: Uint8Array | null): Json | undefined {
  if (bytes === null) return null;
  const json = parseJson(Buffer.from(bytes).toString());
  return isJsonObject(json) && Object.keys(json).sort().join() === "payload,schema" ? json.payload : json;
}
