/** The scanner that runs in the addon built from native/. */
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { inPackage } from "../core/package-files.js";
import { judge } from "./explain.js";
import { MAX_DEPTH, type Scanner, Verdict } from "./findings.js";
import type { PathTree } from "./path-tree.js";

export const ADDON_PATH = fileURLToPath(inPackage("build/scanner.node"));
export const BUILD_SCRIPT_PATH = fileURLToPath(inPackage("native/build.js"));

export interface Addon {
  /** The `scan` that it returns counts the messages it refused, and calls them all Invalid. */
  createScan(
    nodes: Int32Array,
    keys: Uint8Array,
    targets: Int32Array,
    width: number,
    maxDepth: number,
  ): (...batch: Parameters<Scanner["scan"]>) => number;
  /** `AvroScanner.scan` in native/avro-scanner.h. src/schemas/avro/step-table.ts makes the steps and links. */
  scanAvro(
    steps: Int32Array,
    links: Int32Array,
    width: number,
    bytes: Uint8Array,
    spans: Int32Array,
    findings: Int32Array,
    textLeft: Int32Array,
  ): number;
  writeTextRows: WriteRows;
  writeBinaryRows: WriteRows;
  /** Only where the processor has an instruction for it. */
  crc32c?: (bytes: Uint8Array) => number;
}

/**
 * Writes a row for each message, up to `ends.length` or the first that it leaves to TypeScript, and returns how many.
 * src/rows/native-rows.ts makes the layout.
 */
type WriteRows = (
  layout: Int32Array,
  bytes: Uint8Array,
  findings: Int32Array,
  out: Uint8Array,
  start: number,
  ends: Int32Array,
) => number;

export function loadAddon(): Addon {
  return createRequire(import.meta.url)(ADDON_PATH) as Addon;
}

export function createSimdjsonScanner({ nodes, keys, targets, width }: PathTree): Scanner {
  const scanInAddon = loadAddon().createScan(nodes, keys, targets, width, MAX_DEPTH);
  return {
    scan(bytes, spans, count, findings) {
      if (scanInAddon(bytes, spans, count, findings) === 0) return;
      // A message's first fault decides its verdict, but simdjson does not meet faults in order.
      for (let i = 0; i < count; i++) {
        const start = spans[2 * i]!;
        const end = spans[2 * i + 1]!;
        if (findings[i * width] === Verdict.Valid || end - start <= MAX_DEPTH) continue;
        if (judge(bytes, start, end).verdict === Verdict.TooDeep) findings[i * width] = Verdict.TooDeep;
      }
    },
  };
}
