// Loaded into every thread of a process, by NODE_OPTIONS. A thread dies when a file with its role's name appears.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { setInterval } from "node:timers";
import { isMainThread, workerData } from "node:worker_threads";

if (!isMainThread) {
  const role = workerData?.hostsTasks ? "task" : "parse";
  setInterval(() => {
    try {
      rmSync(join(process.env.DEATH_WARRANTS, role));
    } catch {
      return;
    }
    process.exit(9);
  }, 20).unref();
}
