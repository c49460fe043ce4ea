/** PostgreSQL's errors, sorted by what they say about the row, the settings or the server. */
import pg from "pg";
import { Failure, type FailureKind } from "../core/failure.js";

export const SqlState = {
  InsufficientPrivilege: "42501",
  DuplicateTable: "42P07",
  Deadlock: "40P01",
} as const;

/** Connection, read-only, rollback (deadlock), resources (disk), lock, operator, system and snapshot errors. */
const OUTAGE_CLASSES = new Set(["08", "25", "40", "53", "55", "57", "58", "72"]);

/** Cardinality, data, constraint, triggered change, check option, size limit and PL/pgSQL errors. */
const CONTENT_CLASSES = new Set(["21", "22", "23", "27", "44", "54", "P0"]);

/** The server answered with an error. `fields` keeps all that it said. */
export class ServerError extends Failure {
  constructor(readonly fields: pg.DatabaseError) {
    super(kindOf(fields), `PostgreSQL says: ${describe(fields)}`, { cause: fields });
  }

  get code(): string {
    return this.fields.code ?? "";
  }
}

function kindOf({ code = "" }: pg.DatabaseError): FailureKind {
  return OUTAGE_CLASSES.has(code.slice(0, 2)) || code.startsWith("XX") ? "outage" : "mistake";
}

function describe({ message, detail, hint }: pg.DatabaseError): string {
  return [message, detail, hint]
    .filter((part) => part !== undefined)
    .map((part) => shorten(part).replace(/\.?$/, "."))
    .join(" ");
}

/** The server quotes a refused value whole, and it may be megabytes long. */
function shorten(text: string): string {
  return text.length > 500 ? `${text.slice(0, 500).toWellFormed()}…` : text;
}

export function hasSqlState(error: unknown, code: string): error is ServerError {
  return error instanceof ServerError && error.code === code;
}

/** The server would not take some row, for what the row holds. */
export class RowsRefused extends Error {
  constructor(
    reason: string,
    /** Which row of the COPY, from 0, if the server said. */
    readonly row: number | undefined,
    readonly column: string | undefined,
  ) {
    super(`PostgreSQL refused ${column === undefined ? "the row" : `column "${column}"`}: ${reason}`);
  }
}

/**
 * Makes an error that arose while loading rows into RowsRefused, if it is about their content. In
 * doubt it is not: an outage is retried, but a dead letter is final.
 */
export function blameRows(error: unknown, columns: readonly string[]): unknown {
  if (!(error instanceof ServerError)) return error;
  const { fields, code } = error;
  if (OUTAGE_CLASSES.has(code.slice(0, 2)) || code === SqlState.InsufficientPrivilege) return error;

  // The outermost context comes last. A server that speaks another language gives no match.
  const [, line, rest = ""] = /(?:^|\n)COPY .*?, line (\d+)(.*)/.exec(fields.where ?? "") ?? [];
  const readingColumn = columns.find(
    (name) => rest === `, column ${name}` || rest.startsWith(`, column ${name}: `),
  );
  // A type's input function, and a trigger's RAISE, may each use any code that they like.
  const aboutContent =
    CONTENT_CLASSES.has(code.slice(0, 2)) ||
    readingColumn !== undefined ||
    fields.routine === "exec_stmt_raise";
  if (!aboutContent) return error;
  return new RowsRefused(
    describe(fields),
    line === undefined ? undefined : Number(line) - 1,
    readingColumn ?? fields.column,
  );
}
