/** Makes the JSON text of single values that the Avro scanner has found. */
import { ByteWriter } from "../../core/byte-writer.js";
import { Kind } from "../../json/findings.js";
import { decoderOf } from "./decode.js";
import { Decoding } from "./decoding.js";
import { Encoding, type Step } from "./steps.js";

const { PlainString } = Kind;
const QUOTE = 0x22;
const USUAL_BYTES = 4096;
const MOST_KEPT_BYTES = 1 << 20;

export class AvroPrinter {
  private text = new ByteWriter(new ArrayBuffer(USUAL_BYTES));
  private readonly decoding: Decoding;
  private readonly range = { view: this.text.view, start: 0, length: 0 };

  constructor(maxTextBytes: number) {
    this.decoding = new Decoding(maxTextBytes);
  }

  /** The result holds the text alone, until the next call. */
  print(step: Step, kind: Kind, arena: ByteWriter, at: number): ByteWriter {
    if (this.text.length > MOST_KEPT_BYTES) this.text = new ByteWriter(new ArrayBuffer(USUAL_BYTES));
    const { text, decoding, range } = this;
    text.length = 0;
    decoding.open(arena, at, at, arena.length);
    if (kind !== PlainString || step.encoding !== Encoding.String) {
      decoding.print((step.decode ??= decoderOf(step.type)), text);
      return text;
    }
    // The scanner has seen that nothing in it needs an escape.
    if (range.view !== arena.view) range.view = arena.view;
    range.start = decoding.counted();
    range.length = decoding.at - range.start;
    text.reserve(range.length + 2);
    text.byte(QUOTE);
    text.copyRange(range);
    text.byte(QUOTE);
    return text;
  }
}
