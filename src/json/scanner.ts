/** Chooses between the two scanners, which give equal findings at different speeds. */
import { existsSync } from "node:fs";
import { Failure, messageOf } from "../core/failure.js";
import type { Scanner } from "./findings.js";
import { buildPathTree, type ScanStep } from "./path-tree.js";
import { PortableScanner } from "./portable-scanner.js";
import {
  type Addon,
  ADDON_PATH,
  BUILD_SCRIPT_PATH,
  createSimdjsonScanner,
  loadAddon,
} from "./simdjson-scanner.js";

export type ScannerName = "simdjson" | "portable";

/** simdjson if its addon loads, unless PENSTOCK_SCANNER names a scanner. `advice` explains a fallback. */
export function chooseScanner(): { name: ScannerName; advice?: string } {
  const wanted = process.env.PENSTOCK_SCANNER ?? "";
  if (wanted === "portable") return { name: "portable" };
  if (wanted !== "simdjson" && wanted !== "") {
    throw new Failure(
      "mistake",
      `PENSTOCK_SCANNER is ${JSON.stringify(wanted)}. Set it to simdjson or portable, or unset it.`,
    );
  }
  const advice = diagnoseAddon();
  if (advice === undefined) return { name: "simdjson" };
  if (wanted === "simdjson") throw new Failure("mistake", `PENSTOCK_SCANNER demands simdjson. ${advice}`);
  return { name: "portable", advice };
}

/** For its other work, which goes with the choice of scanner. */
export function chosenAddon(): Addon | undefined {
  return chooseScanner().name === "simdjson" ? loadAddon() : undefined;
}

/** A scanner keeps working memory between calls, so each thread makes its own. */
export function createScanner(paths: ScanStep[][], name: ScannerName = chooseScanner().name): Scanner {
  const tree = buildPathTree(paths);
  if (name === "portable") return new PortableScanner(tree);
  const advice = diagnoseAddon();
  if (advice !== undefined) throw new Error(advice);
  return createSimdjsonScanner(tree);
}

/** Why the addon cannot be used and what to do about it, or undefined if it can. */
function diagnoseAddon(): string | undefined {
  try {
    loadAddon();
    return undefined;
  } catch (error) {
    const command = `node "${BUILD_SCRIPT_PATH}"`;
    if (!existsSync(ADDON_PATH)) {
      return `The faster simdjson scanner is not built. With a C++17 compiler installed, run: ${command}`;
    }
    return `The faster simdjson scanner does not load (${messageOf(error)}). To rebuild it, run: ${command} --force`;
  }
}
