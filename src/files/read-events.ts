/** Reads the next whole frames of a file. It knows nothing of names, and leaves rotation to its caller. */
import type { FileFormat } from "../config/source.js";
import type { ByteWriter } from "../core/byte-writer.js";
import { judge } from "../json/explain.js";
import { Verdict } from "../json/findings.js";
import { type ContainerText, readContainerText, readContainerTextAcross } from "./read-container-lines.js";
import { bytesInFile, type Encoding, encodingOf, fromUtf16, headAsUtf8, TELLING_BYTES } from "./encoding.js";
import { endOfBroken, forEachFrame, wholeLength } from "./framing.js";
import { advance, type Checkpoint, fits } from "./checkpoint.js";
import { opensArray, separateElements, walkElement } from "./json-array.js";
import { Moved, type OpenFile } from "./open-file.js";
import type { FileRecord } from "./stored.js";

const LF = 0x0a;
/** How much of an event that is too large is sent to the dead-letter topic. */
const OVERSIZED_SHOWN_BYTES = 1024;

/** UTF-8 text that lies between `start` and `end` in a writer, and where it came from. */
export interface Text {
  start: number;
  end: number;
  /** In the file. */
  position: number;
  encoding: Encoding;
  /** It is only the beginning of one event that is too large. */
  isOversized: boolean;
  /** Set if it is a container runtime's lines, not frames. */
  container?: ContainerText;
}

export interface Reading {
  text: Text;
  reached: Checkpoint;
  /** The checkpoint for a place within the text. It needs the writer's bytes to be as they were left. */
  checkpointAt(at: number): Checkpoint;
}

/** A reading that goes on from one file into the next. Its own checkpoints are the older file's. */
export interface Joined {
  reading: Reading;
  newerCheckpoint: Checkpoint;
  newerCheckpointAt(at: number): Checkpoint;
}

export interface ReadLimits {
  format: FileFormat;
  wantedBytes: number;
  maxEventBytes: number;
  /** Nothing more will be written, so an unfinished event is a broken one. */
  isFinal: boolean;
}

/** Appends to `out`. Undefined if no whole frame is there yet. Throws Moved if the file has been truncated. */
export async function readText(
  open: OpenFile,
  record: Pick<FileRecord, "checkpoint" | "size">,
  out: ByteWriter,
  limits: ReadLimits,
): Promise<Reading | undefined> {
  const { format } = limits;
  if (format === "docker" || format === "cri") return readContainerText(format, open, record, out, limits);
  const { checkpoint, size } = record;
  const { offset } = checkpoint;
  const start = out.length;
  const length = Math.min(size - offset, limits.wantedBytes);
  out.reserve(length);
  let raw = await open.read(out.bytes.subarray(start, start + length), offset);
  // After the read, not before: only then does it show that those bytes were this file's.
  const samples = await open.samples(offset);
  if (raw.length < length || !fits(checkpoint, samples)) throw new Moved();

  const isAtEnd = offset + length === size;
  const isFinal = limits.isFinal && isAtEnd;
  if (samples.head.length < TELLING_BYTES && !isFinal && raw.some((byte) => byte === 0 || byte >= 0xfe))
    return undefined;
  const encoding = encodingOf(samples.head);
  const isArray = opensArray(headAsUtf8(samples.head));
  let text = raw;
  // Checksums are of the file's own bytes, which the text is about to take the place of.
  if (encoding !== "utf8" || isArray) raw = Buffer.from(raw);
  if (encoding !== "utf8") {
    const converted = fromUtf16(raw, encoding);
    out.reserve(converted.length);
    out.bytes.set(converted, start);
    text = out.bytes.subarray(start, start + converted.length);
  }
  const checkpointAfter = (textBytes: number, skipping = false): Checkpoint => {
    const bytes =
      isFinal && textBytes === text.length ? raw : raw.subarray(0, bytesInFile(text, 0, textBytes, encoding));
    return advance(checkpoint, samples, bytes, skipping);
  };
  const reading = (shownBytes: number, reached: Checkpoint, isOversized = false): Reading => {
    out.length += shownBytes;
    const placed = { start, end: out.length, position: offset, encoding, isOversized };
    return {
      text: placed,
      reached,
      checkpointAt: (at) => (at === start ? checkpoint : checkpointAfter(at - start)),
    };
  };

  const skipElement = (): Checkpoint => {
    const { end, nesting } = walkElement(text, 0, checkpoint.nesting);
    if (end !== undefined || isFinal) return checkpointAfter(end ?? text.length);
    return { ...checkpointAfter(text.length, true), nesting };
  };
  if (checkpoint.nesting !== undefined) return text.length > 0 ? reading(0, skipElement()) : undefined;

  let wholeBytes: number;
  if (checkpoint.skipping) wholeBytes = endOfBroken(text, 0);
  else wholeBytes = isArray ? separateElements(text, samples.tail, isFinal) : wholeLength(text, isFinal);
  if (!checkpoint.skipping && (wholeBytes > 0 || isFinal))
    return reading(wholeBytes, checkpointAfter(wholeBytes));
  if (checkpoint.skipping && (wholeBytes < text.length || isFinal))
    return reading(0, checkpointAfter(wholeBytes));
  if (text.length <= limits.maxEventBytes && !checkpoint.skipping) {
    return isAtEnd ? undefined : await readText(open, record, out, { ...limits, wantedBytes: 2 * length });
  }
  if (!checkpoint.skipping) {
    const shownBytes = Math.min(OVERSIZED_SHOWN_BYTES, text.indexOf(LF) >>> 0, text.length);
    const reached = isArray ? skipElement() : checkpointAfter(characterStart(text, shownBytes), true);
    return reading(shownBytes, reached, true);
  }
  // The last line feed is kept for the next read, which must see whether a new event follows it.
  const lineFeed = text.lastIndexOf(LF);
  const passedBytes = lineFeed > 0 || (lineFeed === 0 && isAtEnd) ? lineFeed : text.length;
  return passedBytes === 0 ? undefined : reading(0, checkpointAfter(passedBytes, true));
}

function characterStart(text: Buffer, at: number): number {
  while (at > 1 && (text[at]! & 0xc0) === 0x80) at--;
  return at;
}

/**
 * Joins an event whose start ends one file and whose rest begins the next, as when copy-and-truncate comes
 * between two writes.
 */
export async function readAcross(
  files: [OpenFile, OpenFile],
  records: [FileRecord, FileRecord],
  out: ByteWriter,
  { format, maxEventBytes }: Pick<ReadLimits, "format" | "maxEventBytes">,
): Promise<Joined | undefined> {
  if (format === "docker" || format === "cri")
    return readContainerTextAcross(format, files, records, out, maxEventBytes);
  const [older, newer] = files;
  const [{ checkpoint, size }, next] = records;
  if (checkpoint.skipping || size - checkpoint.offset > maxEventBytes) return undefined;
  const first = await older.read(Buffer.allocUnsafe(size - checkpoint.offset), checkpoint.offset);
  const rest = await newer.read(Buffer.allocUnsafe(Math.min(next.size, maxEventBytes)), 0);
  const [olderSamples, newerSamples] = [await older.samples(checkpoint.offset), await newer.samples(0)];
  if (!fits(checkpoint, olderSamples) || !fits(next.checkpoint, newerSamples)) throw new Moved();
  const joined = Buffer.concat([first, rest]);
  let end = 0;
  forEachFrame(joined, (_, frameEnd) => (end ||= frameEnd));
  if (end <= first.length || judge(joined, 0, end).verdict !== Verdict.Valid) return undefined;

  const start = out.length;
  out.reserve(end);
  out.copy(joined, 0, end);
  const text: Text = {
    start,
    end: out.length,
    position: checkpoint.offset,
    encoding: "utf8",
    isOversized: false,
  };
  const reached = advance(checkpoint, olderSamples, first);
  const used = rest.subarray(0, end - first.length);
  return {
    reading: { text, reached, checkpointAt: () => checkpoint },
    newerCheckpoint: advance(next.checkpoint, newerSamples, used),
    newerCheckpointAt: () => next.checkpoint,
  };
}
