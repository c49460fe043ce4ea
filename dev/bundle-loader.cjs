// Loads the bundles that dev/bundle.js makes. It is copied to dist/chunks/, beside them.
// Each comes with V8's bytecode, which spares a thread the parsing and compiling that take most of its start.
const { readFileSync } = require("node:fs");
const { join } = require("node:path");
const { pathToFileURL } = require("node:url");
const { Script } = require("node:vm");
const { crc32 } = require("node:zlib");

const CHECKSUM_BYTES = 4;
const loaded = new Map();

function compile(path, source, cachedData) {
  const wrapped = `(function (module, require, bundleUrl) {"use strict";${source}\n})`;
  return new Script(wrapped, { filename: path, cachedData });
}

/** V8 refuses the bytecode of another version or other flags, but not that of another machine, or an edited file. */
function checksumOf(source, bytecode) {
  const runtime = `${process.version} ${process.platform} ${process.arch}`;
  return crc32(bytecode, crc32(source, crc32(runtime)));
}

function bytecodeOf(path, source) {
  try {
    const stored = readFileSync(`${path}.bytecode`);
    const bytecode = stored.subarray(CHECKSUM_BYTES);
    return stored.readUInt32BE() === checksumOf(source, bytecode) ? bytecode : undefined;
  } catch {
    return undefined;
  }
}

function load(name) {
  if (!loaded.has(name)) {
    const path = join(__dirname, name);
    const source = readFileSync(path);
    const module = { exports: {} };
    loaded.set(name, module);
    const run = compile(path, source, bytecodeOf(path, source)).runInThisContext();
    run(module, (id) => (id.startsWith("./") ? load(id.slice(2)) : require(id)), pathToFileURL(path).href);
  }
  return loaded.get(name).exports;
}

/** What to store beside a bundle. */
function bytecodeFile(script, source) {
  const bytecode = script.createCachedData();
  const checksum = Buffer.alloc(CHECKSUM_BYTES);
  checksum.writeUInt32BE(checksumOf(source, bytecode));
  return Buffer.concat([checksum, bytecode]);
}

module.exports = { load, compile, bytecodeFile };
