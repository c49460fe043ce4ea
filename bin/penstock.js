#!/usr/bin/env node
// The `penstock` command. It is a source file so that npm links it even when no script has built dist/.
import { existsSync } from "node:fs";

const main = new URL("../dist/cli/main.js", import.meta.url);
if (!existsSync(main)) await import("./strip-types.js");
await import(main.href);
