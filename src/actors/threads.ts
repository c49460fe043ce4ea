/** How every worker thread is started. */
import { inPackage } from "../core/package-files.js";

/** Threads run compiled JavaScript, wherever this module itself was loaded from. */
export function threadEntry(path: string): URL {
  return inPackage(`dist/${path}.js`);
}

/** Threads here make few objects, so a small young generation costs no time and saves memory. */
export const THREAD_LIMITS = { maxYoungGenerationSizeMb: 8 };
