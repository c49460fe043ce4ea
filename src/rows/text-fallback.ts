/**
 * Keeps a table's rows in text for a while after one of its values needed that. Each change of format ends a COPY,
 * which costs what binary saves on thousands of rows, so the while grows as long as such values keep coming.
 */

const LEAST_TEXT_ROWS = 4096;
const MOST_TEXT_ROWS = 1 << 20;
const GROWTH = 4;
/** A run of binary rows that is shorter than this was not worth its two changes of format. */
const WORTHWHILE_ROWS = 32_768;

export class TextFallback {
  /** The clock: rows that could have been binary, of all tables. */
  private rows = 0;
  private readonly tables = new Map<string, { textRows: number; untilRow: number }>();

  /** Call it once for each row, or else `advance`. */
  allowsBinary(table: string): boolean {
    if (this.tables.size === 0) return true;
    const allows = this.textRowsLeft(table) === 0;
    this.advance(table, 1);
    return allows;
  }

  advance(table: string, rows: number): void {
    this.rows += rows;
    if (this.rows - (this.tables.get(table)?.untilRow ?? Infinity) > WORTHWHILE_ROWS)
      this.tables.delete(table);
  }

  /** For how many more rows `allowsBinary` will be false. */
  textRowsLeft(table: string): number {
    return Math.max(0, (this.tables.get(table)?.untilRow ?? 0) - this.rows);
  }

  begin(table: string): void {
    const before = this.tables.get(table);
    const textRows = before ? Math.min(MOST_TEXT_ROWS, GROWTH * before.textRows) : LEAST_TEXT_ROWS;
    this.tables.set(table, { textRows, untilRow: this.rows + textRows });
  }
}
