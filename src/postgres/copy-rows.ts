/** Encoded rows, and the COPY that takes them. */
import type { Connection } from "./connection.js";
import { qualified, quoteName, type TableName } from "./table-name.js";

export type CopyFormat = "text" | "binary";

/** The rows of one COPY, in chunks that each end with a row. */
export interface Batch {
  format: CopyFormat;
  chunks: Uint8Array[];
  byteLength: number;
  /** Whether the marks of any row are not NULL. */
  hasMarks: boolean;
}

/** A signature, then no flags and no extension. */
export const BINARY_HEADER = Buffer.concat([Buffer.from("PGCOPY\n\xff\r\n\0", "latin1"), Buffer.alloc(8)]);
export const BINARY_TRAILER = Buffer.of(0xff, 0xff);

export function copyStatements(table: TableName, columns: string[]): Record<CopyFormat, string> {
  const text = `COPY ${qualified(table)} (${columns.map(quoteName).join(", ")}) FROM STDIN`;
  return { text, binary: `${text} (FORMAT binary)` };
}

/** All that a COPY of these rows is sent. */
export function framed(format: CopyFormat, chunks: Uint8Array[]): Uint8Array[] {
  return format === "binary" ? [BINARY_HEADER, ...chunks, BINARY_TRAILER] : chunks;
}

export async function copyRows(
  db: Connection,
  statements: Record<CopyFormat, string>,
  { format, chunks }: Pick<Batch, "format" | "chunks">,
): Promise<void> {
  const stream = db.copy(statements[format]);
  for (const chunk of framed(format, chunks)) await stream.write(chunk);
  await stream.end();
}
