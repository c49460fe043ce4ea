import { readFileSync } from "node:fs";
import { inPackage } from "./package-files.js";

export const { version, description } = JSON.parse(readFileSync(inPackage("package.json"), "utf8")) as Record<
  "version" | "description",
  string
>;
