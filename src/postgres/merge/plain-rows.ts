/** Takes the staging table's own columns off encoded rows, so that the sink table can take them. */
import { ByteWriter } from "../../core/byte-writer.js";
import type { Batch, CopyFormat } from "../copy-rows.js";
import type { MergePlan } from "./plan.js";
import { extraColumns } from "./statements.js";

const NEWLINE = 0x0a;
const [COUNT_BYTES, LENGTH_BYTES] = [2, 4];

/** How a row says that it is no tombstone, and that it has no marks. */
const FALSE = { text: Buffer.from("\tf"), binary: Buffer.of(0, 0, 0, 1, 0) };
const NULL = { text: Buffer.from("\t\\N"), binary: Buffer.of(0xff, 0xff, 0xff, 0xff) };

/** Undefined if any row is a tombstone or has marks. */
export function plainRows(plan: MergePlan, batch: Batch): Uint8Array[] | undefined {
  const { format, chunks } = batch;
  if (batch.hasMarks) return undefined;
  if (extraColumns(plan).length === 0) return chunks;
  const ending = Buffer.concat([
    ...(plan.deletes ? [FALSE[format]] : []),
    ...(plan.hasMarks ? [NULL[format]] : []),
  ]);
  const plain: Uint8Array[] = [];
  for (const chunk of chunks) {
    const rows = withoutEnding(chunk, format, plan.table.columns.length, ending);
    if (!rows) return undefined;
    plain.push(rows);
  }
  return plain;
}

function withoutEnding(
  rows: Uint8Array,
  format: CopyFormat,
  columnCount: number,
  ending: Buffer,
): Uint8Array | undefined {
  const view = new DataView(rows.buffer, rows.byteOffset, rows.length);
  const out = new ByteWriter(new ArrayBuffer(rows.length));
  const kept = { view, start: 0, length: 0 };
  while (kept.start < rows.length) {
    const end =
      format === "text"
        ? rows.indexOf(NEWLINE, kept.start) - ending.length
        : skipValues(view, kept.start + COUNT_BYTES, columnCount);
    for (let i = 0; i < ending.length; i++) if (rows[end + i] !== ending[i]) return undefined;
    kept.length = end - kept.start;
    out.copyRange(kept);
    if (format === "text") out.byte(NEWLINE);
    else out.view.setInt16(out.length - kept.length, columnCount);
    kept.start = end + ending.length + (format === "text" ? 1 : 0);
  }
  return out.bytes.subarray(0, out.length);
}

function skipValues(binary: DataView, start: number, count: number): number {
  let at = start;
  for (let i = 0; i < count; i++) at += LENGTH_BYTES + Math.max(0, binary.getInt32(at));
  return at;
}
