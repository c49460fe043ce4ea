// Makes dist/ from src/ and its dependencies. Unbundled, each thread would load hundreds of files at its start.
import { copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { setFlagsFromString } from "node:v8";
import { build, transform } from "esbuild";
import { bytecodeFile, compile } from "./bundle-loader.cjs";

const CHUNKS = "dist/chunks";
/** Each kind of thread is bundled apart. Chunks that all of them shared would be many and small. */
const MAIN_ENTRIES = ["cli/main", "index"];
const WORKER_ENTRIES = ["actors/task-entry", "workers/parse", "workers/encode"];
/** These find files of their own, or may be absent. */
const UNBUNDLED = ["piscina", "@node-rs/crc32", "pg-native"];

const { optionalDependencies = {} } = JSON.parse(readFileSync("package.json", "utf8"));

function bundle(entries) {
  return build({
    entryPoints: entries.map((name) => `src/${name}.ts`),
    outdir: CHUNKS,
    entryNames: "[name]",
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    target: "node20",
    mainFields: ["module", "main"],
    external: [...UNBUNDLED, ...Object.keys(optionalDependencies)],
    // Where there is no `navigator`, pg tells its runtime by making a Response, which loads all of `fetch`.
    define: { navigator: '{ "userAgent": "Node.js" }', "import.meta.url": "bundleUrl" },
    metafile: true,
    write: false,
    logLevel: "warning",
  });
}

/** esbuild splits only ES modules, and Node 20 takes bytecode only for scripts. */
async function writeChunk({ path, text }) {
  const { code } = await transform(text.replace(/^#!.*/, ""), {
    format: "cjs",
    supported: { "dynamic-import": false },
  });
  // Functions are otherwise compiled at their first call. The bytecode notes the flags as they are afterwards.
  setFlagsFromString("--no-lazy");
  const script = compile(path, code);
  setFlagsFromString("--lazy");
  writeFileSync(path, code);
  writeFileSync(`${path}.bytecode`, bytecodeFile(script, code));
}

function writeEntry(name, text, mode) {
  const path = `dist/${name}.js`;
  mkdirSync(dirname(path), { recursive: true });
  rmSync(path, { force: true });
  writeFileSync(path, text, { mode });
}

/** The bundles hold other people's code, so their licences go with them. */
function licencesOf(inputs) {
  const folders = inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []);
  const notices = [...new Set(folders)].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
    const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
    return `${name} ${version} (${license})\n\n${file ? readFileSync(join(folder, file), "utf8") : ""}`;
  });
  return notices.join(`\n${"-".repeat(80)}\n`);
}

const results = await Promise.all([MAIN_ENTRIES, ...WORKER_ENTRIES.map((name) => [name])].map(bundle));
rmSync(CHUNKS, { recursive: true, force: true });
mkdirSync(CHUNKS, { recursive: true });
copyFileSync("dev/bundle-loader.cjs", join(CHUNKS, "loader.cjs"));
await Promise.all(results.flatMap(({ outputFiles }) => outputFiles).map(writeChunk));
writeFileSync(
  "dist/LICENSES.txt",
  licencesOf(results.flatMap(({ metafile }) => Object.keys(metafile.inputs))),
);

// An `import` of the loader would first compile the WebAssembly that finds its exports.
const loading = (chunks, name) =>
  `process.getBuiltinModule("module").createRequire(import.meta.url)("${chunks}/loader.cjs").load("${name}")`;
const { exports } = results[0].metafile.outputs[`${CHUNKS}/index.js`];
writeEntry("cli/main", `#!/usr/bin/env node\n${loading("../chunks", "main.js")};\n`, 0o755);
writeEntry("index", `export const { ${exports.join(", ")} } = ${loading("./chunks", "index.js")};\n`);
// As CommonJS, these spare their threads Node's loader of ES modules.
for (const name of WORKER_ENTRIES) {
  writeEntry(name, `module.exports = require("../chunks/loader.cjs").load("${basename(name)}.js");\n`);
  writeFileSync(`dist/${dirname(name)}/package.json`, '{ "type": "commonjs" }\n');
}
