/** Compiles a type into closures that go from Avro's bytes straight to JSON text. */
import { floatJson, shortest } from "../../json/floats.js";
import { decimalText, MAX_DECIMAL_BYTES } from "../../core/decimal.js";
import { skipUnescaped } from "../../json/tokens.js";
import type { Whole } from "./binary.js";
import type { Decode, Decoding } from "./decoding.js";
import type { AvroType, Scalar } from "./schema.js";
import { MAX_TIME_BYTES, printDate, printTime } from "./times.js";

const QUOTE = 0x22;
const COMMA = 0x2c;
const MINUS = 0x2d;
const COLON = 0x3a;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
const MAX_SAFE_DIGITS = 16;

/** Each ASCII character as it stands in a JSON string. */
const ESCAPES = Array.from({ length: 0x80 }, (_, code) =>
  JSON.stringify(String.fromCharCode(code)).slice(1, -1),
);

const recordDecoders = new WeakMap<AvroType, Decode>();

export function decoderOf(type: AvroType): Decode {
  switch (type.kind) {
    case "union": {
      const branches = type.branches.map(decoderOf);
      return (decoding) => decoding.pick(branches, "branch of a union")(decoding);
    }
    case "array":
    case "map":
      return collectionDecoder(type.kind === "map", decoderOf(type.items));
    case "record":
      if (!recordDecoders.has(type)) {
        // It is known before its fields, which may lead back to it.
        const fields: FieldDecoder[] = [];
        recordDecoders.set(type, recordDecoder(fields));
        for (const field of type.fields) {
          const label = Buffer.from(`${fields.length > 0 ? "," : ""}${JSON.stringify(field.name)}:`);
          fields.push({ label, decode: decoderOf(field.type) });
        }
      }
      return recordDecoders.get(type)!;
    default:
      return logicalDecoder(type) ?? plainDecoder(type);
  }
}

/** For a body that is nothing but bytes, with no length before them. */
export function bareBytesDecoder({ logical }: Scalar): Decode {
  return (decoding) => {
    const start = decoding.take(decoding.end - decoding.at);
    if (logical?.kind === "decimal") putDecimal(decoding, start, logical.scale);
    else putBytes(decoding, start);
  };
}

interface FieldDecoder {
  label: Buffer;
  decode: Decode;
}

function recordDecoder(fields: FieldDecoder[]): Decode {
  return (decoding) => {
    decoding.enter(OPEN_OBJECT);
    for (const { label, decode } of fields) {
      decoding.putAll(label);
      decode(decoding);
    }
    decoding.leave(CLOSE_OBJECT);
  };
}

function collectionDecoder(isMap: boolean, decodeItem: Decode): Decode {
  return (decoding) => {
    decoding.enter(isMap ? OPEN_OBJECT : OPEN_ARRAY);
    let isFirst = true;
    for (let count = Number(decoding.long()); count !== 0; count = Number(decoding.long())) {
      if (count < 0) decoding.long(); // The block's size, for readers that skip it.
      // An item may take no bytes, so only the text's limit bounds their count.
      decoding.expect(2 * Math.abs(count));
      for (let left = Math.abs(count); left > 0; left--, isFirst = false) {
        if (!isFirst) decoding.put(COMMA);
        if (isMap) {
          decodeString(decoding);
          decoding.put(COLON);
        }
        decodeItem(decoding);
      }
    }
    decoding.leave(isMap ? CLOSE_OBJECT : CLOSE_ARRAY);
  };
}

function plainDecoder(type: Scalar): Decode {
  switch (type.kind) {
    case "null":
      return (decoding) => decoding.putAscii("null");
    case "boolean":
      return (decoding) => decoding.putAscii(decoding.boolean() ? "true" : "false");
    case "int":
      return (decoding) => putWhole(decoding, decoding.int());
    case "long":
      return (decoding) => putWhole(decoding, decoding.long());
    case "float":
      return (decoding) => putFloat(decoding, shortest(decoding.view.getFloat32(decoding.take(4), true)));
    case "double":
      return (decoding) => putFloat(decoding, decoding.view.getFloat64(decoding.take(8), true));
    case "string":
      return decodeString;
    case "bytes":
    case "fixed":
      return (decoding) => putBytes(decoding, takeBytes(decoding, type));
    case "enum": {
      const symbols = type.symbols.map((symbol) => Buffer.from(JSON.stringify(symbol)));
      return (decoding) => decoding.putAll(decoding.pick(symbols, "symbol of an enum"));
    }
  }
}

function logicalDecoder(type: Scalar): Decode | undefined {
  const { logical } = type;
  if (!logical) return undefined;
  if (logical.kind === "decimal")
    return (decoding) => putDecimal(decoding, takeBytes(decoding, type), logical.scale);
  if (logical.kind === "uuid") {
    if (type.kind === "string") return undefined;
    return (decoding) => {
      const hex = decoding.bytes.toString("hex", takeBytes(decoding, type), decoding.at);
      decoding.putAscii(hex.replace(/^(.{8})(.{4})(.{4})(.{4})(.*)/, '"$1-$2-$3-$4-$5"'));
    };
  }
  const time = "fractionDigits" in logical ? logical : undefined;
  return (decoding) => {
    const out = decoding.room(MAX_TIME_BYTES + 2);
    out.byte(QUOTE);
    if (time) printTime(out, time, type.kind === "int" ? decoding.int() : decoding.long());
    else printDate(out, decoding.int());
    out.byte(QUOTE);
  };
}

/** Returns where they start. They end at `decoding.at`. */
function takeBytes(decoding: Decoding, type: Scalar): number {
  return type.kind === "fixed" ? decoding.take(type.size) : decoding.counted();
}

function decodeString(decoding: Decoding): void {
  let at = decoding.counted();
  const { bytes, view, at: end } = decoding;
  decoding.put(QUOTE);
  while (at < end) {
    const stop = skipUnescaped(bytes, view, at, end);
    decoding.putAll(bytes, at, stop);
    if (stop === end) break;
    const escape = ESCAPES[bytes[stop]!];
    if (escape === undefined) throw decoding.damaged("a string that is not UTF-8 ends");
    decoding.putAscii(escape);
    at = stop + 1;
  }
  decoding.put(QUOTE);
}

/** In the form in which PostgreSQL reads a bytea. */
function putBytes(decoding: Decoding, start: number): void {
  decoding.expect(2 * (decoding.at - start));
  decoding.putAscii(`"\\\\x${decoding.bytes.toString("hex", start, decoding.at)}"`);
}

function putWhole(decoding: Decoding, value: Whole): void {
  if (typeof value === "bigint") return decoding.putAscii(String(value));
  const out = decoding.room(1 + MAX_SAFE_DIGITS);
  if (value < 0) out.byte(MINUS);
  out.digits(Math.abs(value), 1);
}

function putFloat(decoding: Decoding, value: number): void {
  decoding.putAscii(floatJson(value));
}

function putDecimal(decoding: Decoding, start: number, scale: number): void {
  const { bytes, at: end } = decoding;
  const size = end - start;
  if (size > MAX_DECIMAL_BYTES) throw decoding.damaged(`a decimal of ${size} bytes ends`);
  decoding.putAscii(decimalText(bytes, start, end, scale));
}
