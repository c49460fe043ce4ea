/** How the long-running commands are asked to stop. */
import type { Log } from "../core/log.js";
import { Exit } from "./exit.js";

/** A terminal and a wrapper such as npm may each pass on the same Ctrl-C. */
const SAME_SIGNAL_MS = 1000;

/** The first SIGTERM or SIGINT asks for a clean stop. A later one does not wait for it. */
export function onStopSignal(log: Log, stop: () => void): void {
  let askedMs: number | undefined;
  for (const signal of ["SIGTERM", "SIGINT"]) {
    process.on(signal, () => {
      if (askedMs === undefined) {
        askedMs = performance.now();
        log.info(`Stopping on ${signal}.`);
        stop();
      } else if (performance.now() - askedMs > SAME_SIGNAL_MS) {
        process.exit(Exit.Failed);
      }
    });
  }
}
