/** The paths that a plan follows in values or in keys, and what they led to in the records last scanned. */
import type { ByteWriter } from "../core/byte-writer.js";
import { FINDING_WIDTH, findingsWidth, Kind, type Scanner, Verdict } from "../json/findings.js";
import { buildPathTree, OTHER_MEMBER, type ScanStep } from "../json/path-tree.js";
import { createScanner } from "../json/scanner.js";
import type { Reading } from "../mapping/fields.js";
import type { AvroScanner } from "../schemas/avro/scanner.js";
import type { AvroType } from "../schemas/avro/schema.js";
import { AvroPaths, FORM_BITS, type Step } from "../schemas/avro/steps.js";

/**
 * The addon's memory is freed only when the thread is idle. So a plan that may soon be outgrown, as each is while
 * messages keep bringing new keys, starts on the portable scanner.
 */
const RECORDS_BEFORE_ADDON = 256;

/** The place of the finding for the whole text, which every scan has. */
export const WHOLE = 1;

/** For each reading, the kind that it replaces, and with what. */
const REPLACEMENTS = {
  "or-null": [Kind.Missing, Kind.Null],
  "unless-object": [Kind.Object, Kind.Missing],
} as const;

export class PathScan {
  findings: Int32Array = new Int32Array(0);
  /** The length of one record's findings. */
  width = 1;
  private first = 0;
  private readonly paths: ScanStep[][] = [];
  private readonly places = new Map<string, number>();
  private readonly readings: [finding: number, Reading][] = [];
  private scanner: Scanner | undefined;
  private scanned = 0;
  private avro: AvroPaths | undefined;

  constructor() {
    this.follow([]);
  }

  /** Returns the place of the path's kind, start and end among a record's findings. Call it before any scan. */
  follow(steps: ScanStep[], reading?: Reading): number {
    const key = JSON.stringify([steps, reading]);
    if (!this.places.has(key)) {
      this.width = findingsWidth(this.paths.push(steps));
      this.places.set(key, this.width - FINDING_WIDTH);
      if (reading) this.readings.push([this.width - FINDING_WIDTH, reading]);
    }
    return this.places.get(key)!;
  }

  /** Validates the records from `first` up to `end`, and finds their paths, in one call to the scanner. */
  scan(bytes: Buffer, spans: Int32Array, first: number, end: number, findings: Int32Array): void {
    const wasNew = this.scanned < RECORDS_BEFORE_ADDON;
    this.scanned += end - first;
    const isNew = this.scanned < RECORDS_BEFORE_ADDON;
    if (!this.scanner || wasNew !== isNew)
      this.scanner = createScanner(this.paths, isNew && this.mayBeOutgrown ? "portable" : undefined);
    this.scanner.scan(bytes, spans.subarray(2 * first), end - first, findings);
    this.keep(findings, first, end);
  }

  /** The same for Avro, whose type is the same in each call. It may stop early, and returns where it did. */
  scanAvro(
    scanner: AvroScanner,
    type: AvroType,
    arena: ByteWriter,
    spans: Int32Array,
    first: number,
    end: number,
    findings: Int32Array,
  ): number {
    this.avro ??= new AvroPaths(type, buildPathTree(this.paths));
    end = first + scanner.scan(this.avro, arena, spans.subarray(2 * first), end - first, findings);
    this.keep(findings, first, end);
    return end;
  }

  /** For the finding at `at` in `findings`, which is of Avro: its start is negative. */
  stepAt(at: number): Step {
    return this.avro!.steps[this.findings[at + 2]! >> FORM_BITS]!;
  }

  private keep(findings: Int32Array, first: number, end: number): void {
    this.findings = findings;
    this.first = first;
    for (const [finding, reading] of this.readings) {
      const [found, meant] = REPLACEMENTS[reading];
      for (let at = finding; at < (end - first) * this.width; at += this.width)
        if (findings[at] === found) findings[at] = meant;
    }
  }

  private get mayBeOutgrown(): boolean {
    return this.paths.some((steps) => steps.at(-1) === OTHER_MEMBER);
  }

  /** Where a record's findings start. */
  baseOf(record: number): number {
    return (record - this.first) * this.width;
  }

  isValid(record: number): boolean {
    return this.findings[this.baseOf(record)] === Verdict.Valid;
  }
}
