/** The checksum of record batches. The library makes a call for every eight bytes, so the addon's is preferred. */
import { createRequire } from "node:module";
import { chosenAddon } from "../../json/scanner.js";

type Library = typeof import("@node-rs/crc32");

let chosen: ((bytes: Uint8Array) => number) | undefined;

export function crc32c(bytes: Uint8Array): number {
  chosen ??= chosenAddon()?.crc32c ?? (createRequire(import.meta.url)("@node-rs/crc32") as Library).crc32c;
  return chosen(bytes);
}
