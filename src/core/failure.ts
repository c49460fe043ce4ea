/**
 * - `outage`: passes by itself, such as a lost connection or a full disk.
 * - `mistake`: the settings do not fit the servers, such as a wrong password or a missing table.
 * - `fatal`: going on would lose data, such as a bad message or an offset gap.
 */
export type FailureKind = "outage" | "mistake" | "fatal";

/** A failure that Penstock understands. Its message says what happened, where, and what to do. */
export class Failure extends Error {
  constructor(
    readonly kind: FailureKind,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export function isOutage(error: unknown): error is Failure {
  return error instanceof Failure && error.kind === "outage";
}

export function messageOf(error: unknown): string {
  // Connecting to a name with several addresses fails with one error for each, and no message.
  if (error instanceof AggregateError && error.message === "") return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}
