/** Finds the JSON or Avro in one part of a page's records, their values or their keys, and the shape of each. */
import type { MessageFormat } from "../config/converters.js";
import { explainInvalid, judge } from "../json/explain.js";
import { type Kind, MAX_DEPTH, PADDING_BYTES, Verdict } from "../json/findings.js";
import { PAGE_RECORDS, type RecordPage } from "../kafka/consumer/record-page.js";
import { ABSENT } from "../kafka/protocol/fields.js";
import type { RecordPart } from "../mapping/fields.js";
import { readConnectSchema } from "../mapping/schemas/connect.js";
import { AvroPrinter } from "../schemas/avro/printer.js";
import { AvroScanner } from "../schemas/avro/scanner.js";
import { FRAME_HEADER_BYTES, framedSchemaId } from "../schemas/framing.js";
import { MessageDecoder } from "../schemas/message-decoder.js";
import { beginsLikeEnvelope, Envelopes } from "./envelopes.js";
import type { PathScan } from "./path-scan.js";
import { PrimitiveDecoder } from "./primitives.js";
import { createShape, PLAIN_JSON, type Shape, shapeOf } from "./shape.js";

export const MAX_MESSAGE_BYTES = 16 << 20;

const NULL_PAYLOAD = createShape(undefined, true);

function isNull(bytes: Buffer, start: number, end: number): boolean {
  return bytes.toString("utf8", start, end).trim() === "null";
}

export interface JsonSpan {
  bytes: Buffer;
  start: number;
  end: number;
}

interface Options {
  /** Lets the text `null` stand for an envelope around null. */
  takesBareNull?: boolean;
  /** Leaves Avro as it is, for `scan`. Otherwise `locate` makes JSON text of it. */
  scansAvro?: boolean;
}

export class Documents {
  /** Where each record's JSON, or the body of its Avro, lies in the page's arena. */
  readonly spans = new Int32Array(2 * PAGE_RECORDS);
  /** Undefined where a record has no JSON: it lacks this part, or `explain` says why. */
  readonly shapes = new Array<Shape | undefined>(PAGE_RECORDS).fill(undefined);
  private readonly undecodable = new Array<string | undefined>(PAGE_RECORDS).fill(undefined);
  private readonly envelopes: Envelopes | undefined;
  private readonly decoder: MessageDecoder | undefined;
  private readonly avro: { scanner: AvroScanner; printer: AvroPrinter } | undefined;
  private readonly json: JsonSpan = { bytes: Buffer.alloc(0), start: 0, end: 0 };
  private readonly primitives: PrimitiveDecoder | undefined;
  private readonly takesBareNull: boolean;
  private readonly mayBePlain: boolean;
  private readonly plainShape: Shape;

  constructor(
    private readonly part: RecordPart,
    readonly format: MessageFormat,
    { takesBareNull = false, scansAvro = false }: Options = {},
  ) {
    this.takesBareNull = takesBareNull;
    this.mayBePlain = format.kind === "plain" || format.kind === "either";
    const schema = format.kind === "plain" && format.schema;
    this.plainShape = schema ? createShape(readConnectSchema(schema), true) : PLAIN_JSON;
    if (format.kind === "envelope" || format.kind === "either")
      this.envelopes = new Envelopes(this.mayBePlain);
    if (format.kind === "registry")
      this.decoder = new MessageDecoder(format.registry, part, MAX_MESSAGE_BYTES);
    if (format.kind === "registry" && scansAvro)
      this.avro = {
        scanner: new AvroScanner(MAX_MESSAGE_BYTES),
        printer: new AvroPrinter(MAX_MESSAGE_BYTES),
      };
    if (format.kind === "primitive") this.primitives = new PrimitiveDecoder(format.carrier);
  }

  /** False if the record must wait for `loadSchema`. Decoded text is appended to the page's arena. */
  locate(page: RecordPage, record: number): boolean {
    const received = this.receivedIn(page);
    const start = received[2 * record]!;
    const end = received[2 * record + 1]!;
    const { envelopes, decoder } = this;
    // A scanner's working memory grows with the message, so it never sees one past the limit.
    if (start === ABSENT || end - start > MAX_MESSAGE_BYTES || this.format.kind === "unreadable")
      return this.found(record, undefined, ABSENT, ABSENT);
    if (decoder) return this.decode(decoder, page, record, start, end);
    if (this.primitives) return this.decodePrimitive(this.primitives, page, record, start, end);
    const { bytes } = page.arena;
    if (!envelopes || (this.mayBePlain && !beginsLikeEnvelope(bytes, start, end)))
      return this.found(record, this.plainShape, start, end);
    const shape = envelopes.recognize(bytes, start, end);
    if (shape) return this.found(record, shape, envelopes.start, envelopes.end);
    this.search(envelopes, page, record);
    return true;
  }

  /** Throws Failure if the registry cannot be asked. */
  async loadSchema(): Promise<void> {
    await this.decoder?.loadSchema();
  }

  /** Validates records of one shape and finds their paths. Returns where it stopped, which is after `first`. */
  scan(
    scan: PathScan,
    shape: Shape,
    page: RecordPage,
    first: number,
    end: number,
    findings: Int32Array,
  ): number {
    if (this.avro && shape.avro)
      return scan.scanAvro(this.avro.scanner, shape.avro, page.arena, this.spans, first, end, findings);
    scan.scan(page.arena.bytes, this.spans, first, end, findings);
    return end;
  }

  /** The text of the finding at `at` in a scan's findings. That of Avro is made now. It holds until the next call. */
  jsonAt({ arena }: RecordPage, scan: PathScan, at: number): JsonSpan {
    const { json } = this;
    const { findings } = scan;
    const start = findings[at + 1]!;
    const text = start < 0 && this.avro!.printer.print(scan.stepAt(at), findings[at] as Kind, arena, ~start);
    const { bytes } = text || arena;
    if (json.bytes !== bytes) json.bytes = bytes;
    json.start = text ? 0 : start;
    json.end = text ? text.length : findings[at + 2]!;
    return json;
  }

  /** For a record whose JSON proved invalid. True if its payload was only sought in the wrong place. */
  relocate(page: RecordPage, record: number): boolean {
    if (!this.envelopes || !this.shapes[record]?.isPayload) return false;
    this.search(this.envelopes, page, record);
    return this.shapes[record] !== undefined;
  }

  /** Why a record has no valid JSON, to follow "the message" or "the key". */
  explain(page: RecordPage, record: number): string {
    const { part, decoder, spans } = this;
    const { bytes } = page.arena;
    const [start, end] = this.receivedIn(page).subarray(2 * record) as unknown as [number, number];
    if (end - start > MAX_MESSAGE_BYTES) return `has ${end - start} bytes, and the limit is 16 MiB.`;
    if (this.format.kind === "unreadable") return this.format.problem;
    if ((decoder || this.primitives) && !this.shapes[record]) return this.undecodable[record]!;
    const type = this.avro && this.shapes[record]!.avro;
    if (type) return decoder!.explain(type, page.arena, start, end);
    const [from, to] = decoder ? [spans[2 * record]!, spans[2 * record + 1]!] : [start, end];
    const { verdict } = judge(bytes, from, to);
    if (verdict === Verdict.TooDeep) return `nests deeper than ${MAX_DEPTH} levels.`;
    if (decoder)
      return `is not valid JSON after its schema id: ${explainInvalid(bytes, start + FRAME_HEADER_BYTES, end)}.`;
    if (verdict === Verdict.Valid) {
      return part === "key"
        ? "has no envelope. Set key.converter.schemas.enable=false."
        : 'is not an envelope with "schema" and "payload". For plain JSON, set value.converter.schemas.enable=false.';
    }
    const schemaId = framedSchemaId(bytes, start, end);
    if (schemaId === undefined) return `is not valid JSON: ${explainInvalid(bytes, start, end)}.`;
    return (
      `is not JSON: it looks like Schema Registry framing, with schema id ${schemaId}. Set ${part}.converter ` +
      `to AvroConverter or JsonSchemaConverter, and set ${part}.converter.schema.registry.url.`
    );
  }

  private receivedIn(page: RecordPage): Int32Array {
    return this.part === "key" ? page.keys : page.values;
  }

  private search(envelopes: Envelopes, page: RecordPage, record: number): void {
    const received = this.receivedIn(page);
    const [start, end] = [received[2 * record]!, received[2 * record + 1]!];
    const shape = envelopes.search(page.arena.bytes, start, end);
    if (shape) this.found(record, shape, envelopes.start, envelopes.end);
    else if (this.takesBareNull && isNull(page.arena.bytes, start, end))
      this.found(record, NULL_PAYLOAD, start, end);
    else if (this.mayBePlain) this.found(record, PLAIN_JSON, start, end);
    else this.found(record, undefined, ABSENT, ABSENT);
  }

  private decode(
    decoder: MessageDecoder,
    page: RecordPage,
    record: number,
    start: number,
    end: number,
  ): boolean {
    const { topic } = page.source;
    if (this.avro && decoder.identify(topic, page.arena, start, end) === "identified") {
      const shape = shapeOf(decoder.schema);
      if (shape.avro) return this.found(record, shape, start + FRAME_HEADER_BYTES, end);
    }
    const outcome = decoder.decode(topic, page.arena, start, end);
    page.arena.reserve(PADDING_BYTES);
    if (outcome === "decoded")
      return this.found(record, shapeOf(decoder.schema), decoder.textStart, decoder.textEnd);
    this.undecodable[record] = decoder.problem;
    return this.found(record, undefined, ABSENT, ABSENT) && outcome !== "schema-needed";
  }

  private decodePrimitive(
    primitives: PrimitiveDecoder,
    { arena }: RecordPage,
    record: number,
    start: number,
    end: number,
  ): true {
    this.undecodable[record] = primitives.problemWith(arena, start, end);
    if (this.undecodable[record]) return this.found(record, undefined, ABSENT, ABSENT);
    const textStart = arena.length;
    primitives.decode(arena, start);
    return this.found(record, primitives.shape, textStart, arena.length);
  }

  private found(record: number, shape: Shape | undefined, start: number, end: number): true {
    this.shapes[record] = shape;
    this.spans[2 * record] = start;
    this.spans[2 * record + 1] = end;
    return true;
  }
}
