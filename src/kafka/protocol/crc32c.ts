/** The checksum of record batches. The library makes a call for every eight bytes, so the addon's is preferred. */
import { crc32c as libraryCrc32c } from "@node-rs/crc32";
import { chosenAddon } from "../../json/scanner.js";

let chosen: ((bytes: Uint8Array) => number) | undefined;

export function crc32c(bytes: Uint8Array): number {
  chosen ??= chosenAddon()?.crc32c ?? libraryCrc32c;
  return chosen(bytes);
}
