// Makes dist/ from src/ and its dependencies. Unbundled, each thread would load hundreds of files at its start.
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";

/** Each kind of thread is bundled apart. Chunks that all of them shared would be many and small. */
const ENTRIES_BY_THREAD = [
  ["cli/main", "index"],
  ["actors/task-entry"],
  ["workers/parse"],
  ["workers/encode"],
];
/** These find files of their own, or may be absent. */
const UNBUNDLED = ["piscina", "@node-rs/crc32", "pg-native"];
/** CommonJS dependencies `require` Node's own modules. */
const PROVIDE_REQUIRE =
  'import { createRequire as createRequireForBundle } from "node:module";\n' +
  "const require = createRequireForBundle(import.meta.url);";

/** To `import` a CommonJS package, each thread would first compile the WebAssembly that finds its exports. */
const requireUnbundled = {
  name: "require-unbundled",
  setup(bundler) {
    bundler.onResolve({ filter: new RegExp(`^(${UNBUNDLED.join("|")})$`) }, ({ path, kind }) =>
      kind === "require-call" ? { path, external: true } : { path, namespace: "unbundled" },
    );
    bundler.onLoad({ filter: /./, namespace: "unbundled" }, ({ path }) => ({
      contents: `module.exports = require(${JSON.stringify(path)});`,
    }));
  },
};

const { optionalDependencies = {} } = JSON.parse(readFileSync("package.json", "utf8"));

const options = {
  outbase: "src",
  outdir: "dist",
  chunkNames: "chunks/[name]-[hash]",
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20",
  mainFields: ["module", "main"],
  external: Object.keys(optionalDependencies),
  plugins: [requireUnbundled],
  // Where there is no `navigator`, pg tells its runtime by making a Response, which loads all of `fetch`.
  define: { navigator: '{ "userAgent": "Node.js" }' },
  banner: { js: PROVIDE_REQUIRE },
  metafile: true,
  logLevel: "warning",
};

rmSync("dist/chunks", { recursive: true, force: true });
const results = await Promise.all(
  ENTRIES_BY_THREAD.map((entries) =>
    build({ ...options, entryPoints: entries.map((name) => `src/${name}.ts`) }),
  ),
);
chmodSync("dist/cli/main.js", 0o755);

// The bundles hold other people's code, so their licences go with them.
const folders = results
  .flatMap(({ metafile }) => Object.keys(metafile.inputs))
  .flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []);
const notices = [...new Set(folders)].sort().map((folder) => {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
  return `${name} ${version} (${license})\n\n${file ? readFileSync(join(folder, file), "utf8") : ""}`;
});
writeFileSync("dist/LICENSES.txt", notices.join(`\n${"-".repeat(80)}\n`));
