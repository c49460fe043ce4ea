/** Finds the schema of a registry-framed message, and the JSON text that the message stands for. */
import type { RegistrySettings } from "../config/registry.js";
import type { ByteWriter } from "../core/byte-writer.js";
import { bareBytesDecoder, decoderOf } from "./avro/decode.js";
import { type Decode, Decoding, Undecodable } from "./avro/decoding.js";
import type { AvroType } from "./avro/schema.js";
import { type Catalog, catalogOf } from "./catalog.js";
import { FRAME_HEADER_BYTES, framedSchemaId, isBareBytes } from "./framing.js";
import type { Schema } from "./store.js";
import { topicSubject } from "./subjects.js";

/**
 * - `decoded`: the text lies between `textStart` and `textEnd`.
 * - `rejected`: the message is bad, and `problem` says why.
 * - `schema-needed`: await `loadSchema`, then offer the message again.
 */
export type MessageOutcome = "decoded" | "rejected" | "schema-needed";

interface KnownSchema {
  schema: Schema;
  /** A JSON Schema needs no decoder. */
  decode: Decode | undefined;
}

const RECENT_SCHEMAS = 64;

const decoders = new WeakMap<AvroType, Decode>();

function messageDecoderOf(type: AvroType): Decode {
  const decode = decoders.get(type) ?? (isBareBytes(type) ? bareBytesDecoder(type) : decoderOf(type));
  decoders.set(type, decode);
  return decode;
}

/** What it says of a message holds until the next call. */
export class MessageDecoder {
  schema!: Schema;
  textStart = 0;
  textEnd = 0;
  /** Completes a sentence whose subject is the message. */
  problem = "";

  private readonly catalog: Catalog;
  private readonly decoding: Decoding;
  private neededId = 0;
  private topic = "";
  /** By id, for `topic` alone. It spares each message the catalog's key. */
  private readonly recent = new Map<number, KnownSchema>();
  private last!: KnownSchema;
  private lastId: number | undefined;

  constructor(
    registry: RegistrySettings,
    private readonly part: "key" | "value",
    maxTextBytes: number,
  ) {
    this.catalog = catalogOf({ kind: "registry", registry });
    this.decoding = new Decoding(maxTextBytes);
  }

  /** Takes the message in `arena[start, end)`. Avro's text is appended to the arena, and JSON stays in place. */
  decode(topic: string, arena: ByteWriter, start: number, end: number): MessageOutcome {
    const outcome = this.identify(topic, arena, start, end);
    if (outcome !== "identified") return outcome;
    if (this.last.decode) return this.print(this.last.decode, arena, start, end);
    this.textStart = start + FRAME_HEADER_BYTES;
    this.textEnd = end;
    return "decoded";
  }

  /** Sets `schema`, and leaves the body unread. */
  identify(
    topic: string,
    arena: ByteWriter,
    start: number,
    end: number,
  ): "identified" | Exclude<MessageOutcome, "decoded"> {
    const id = framedSchemaId(arena.bytes, start, end);
    if (id === undefined) {
      return this.reject(
        "does not begin with a zero byte and a schema id, as its converter needs. For plain JSON, use StringConverter.",
      );
    }
    if (topic !== this.topic) this.recent.clear();
    else if (id === this.lastId) return "identified";
    this.lastId = undefined;
    this.topic = topic;
    let known = this.recent.get(id);
    if (!known) {
      const schema = this.catalog.recall({ id, subject: topicSubject(topic, this.part) });
      this.neededId = id;
      if (schema === undefined) return "schema-needed";
      if (typeof schema === "string")
        return this.reject(`has the schema id ${id}, and that schema ${schema}.`);
      known = { schema, decode: schema.avro && messageDecoderOf(schema.avro) };
      if (this.recent.size === RECENT_SCHEMAS) this.recent.clear();
      this.recent.set(id, known);
    }
    this.last = known;
    this.lastId = id;
    this.schema = known.schema;
    return "identified";
  }

  /** What is wrong with a message that was identified as Avro of this type, and that a scanner found invalid. */
  explain(type: AvroType, arena: ByteWriter, start: number, end: number): string {
    const { length } = arena;
    const outcome = this.print(messageDecoderOf(type), arena, start, end);
    arena.length = length;
    if (outcome !== "rejected") throw new Error("The Avro scanner refused a message that can be decoded.");
    return this.problem;
  }

  /** Fetches the schema that the last message lacked. Throws Failure if the registry cannot tell. */
  async loadSchema(): Promise<void> {
    await this.catalog.load({ id: this.neededId, subject: topicSubject(this.topic, this.part) });
  }

  private print(decode: Decode, arena: ByteWriter, start: number, end: number): MessageOutcome {
    this.textStart = arena.length;
    try {
      this.decoding.run(decode, arena, start, start + FRAME_HEADER_BYTES, end);
    } catch (error) {
      if (!(error instanceof Undecodable)) throw error;
      arena.length = this.textStart;
      return this.reject(
        `has the schema id ${framedSchemaId(arena.bytes, start, end)}, and ${error.message}.`,
      );
    }
    this.textEnd = arena.length;
    return "decoded";
  }

  private reject(problem: string): "rejected" {
    this.problem = problem;
    return "rejected";
  }
}
