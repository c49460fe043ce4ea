// Loaded into every thread of a process, by NODE_OPTIONS. One thread dies when a file with its role's name appears.
// The tasks' threads stand still while there is a file named "stall", and say so in "stalled".
import { existsSync, unlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setInterval } from "node:timers";
import { isMainThread, workerData } from "node:worker_threads";

const warrant = (name) => join(process.env.DEATH_WARRANTS, name);

if (!isMainThread) {
  const role = workerData?.hostsTasks ? "task" : "parse";
  setInterval(() => {
    while (role === "task" && existsSync(warrant("stall"))) {
      writeFileSync(warrant("stalled"), "");
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
    }
    try {
      unlinkSync(warrant(role));
    } catch {
      return;
    }
    process.exit(9);
  }, 20).unref();
}
