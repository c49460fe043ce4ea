/** One kind of value or key, as its schema tells it apart. Each thread has one object for each that it has met. */
import type { DeclaredType } from "../mapping/declared-type.js";
import { readAvroType } from "../mapping/schemas/avro.js";
import { readJsonSchema } from "../mapping/schemas/json-schema.js";
import type { AvroType } from "../schemas/avro/schema.js";
import { isBareBytes } from "../schemas/framing.js";
import type { Schema } from "../schemas/store.js";

export interface Shape {
  id: number;
  declared: DeclaredType | undefined;
  /** Whether it is the payload of an envelope. */
  isPayload: boolean;
  /** Set if a value of this shape is scanned as Avro. A key is always made into JSON text. */
  avro: AvroType | undefined;
}

let shapeCount = 0;

export function createShape(declared: DeclaredType | undefined, isPayload: boolean, avro?: AvroType): Shape {
  return { id: shapeCount++, declared, isPayload, avro };
}

export const PLAIN_JSON = createShape(undefined, false);

const registered = new WeakMap<Schema, Shape>();

export function shapeOf(schema: Schema): Shape {
  let shape = registered.get(schema);
  if (!shape) {
    const { avro, text } = schema;
    shape = avro
      ? createShape(readAvroType(avro), false, isBareBytes(avro) ? undefined : avro)
      : createShape(readJsonSchema(text), false);
    registered.set(schema, shape);
  }
  return shape;
}
