/** Prints checks as they pass or fail, and goes on after a failure so that all are reported together. */
import { Failure } from "../core/failure.js";
import { Exit } from "./exit.js";
import { oneLine } from "./text.js";

export class Checklist {
  readonly failures: Failure[] = [];
  /** The previewed messages or events that could have been stored, and those of them that are bad. */
  readonly previewed = { count: 0, bad: 0 };

  pass(text: string): void {
    console.log(`  ok    ${oneLine(text)}`);
  }

  note(text: string): void {
    console.log(`  note  ${oneLine(text)}`);
  }

  fail(failure: Failure): void {
    this.failures.push(failure);
    console.log(`  FAIL  ${oneLine(failure.message)}`);
  }

  /** The step's result, or undefined if it failed. */
  async attempt<T>(step: () => Promise<T> | T): Promise<T | undefined> {
    try {
      return await step();
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      this.fail(error);
      return undefined;
    }
  }

  /** A server that is only out of reach says nothing against the configuration. */
  get exit(): Exit {
    if (this.failures.length === 0) return Exit.Done;
    return this.failures.every(({ kind }) => kind === "outage") ? Exit.Failed : Exit.Misconfigured;
  }
}
