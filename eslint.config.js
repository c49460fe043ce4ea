import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import tseslint from "typescript-eslint";

/** The folders of src/, highest first. A folder imports only from its own layer and those below. */
const LAYERS = [
  ["cli"],
  ["service"],
  ["actors"],
  ["workers"],
  ["rows"],
  ["mapping"],
  ["kafka", "postgres", "json", "files", "offsets", "schemas", "auth"],
  ["config"],
  ["core"],
];

/** Packages that only one folder may import. */
const OWNED_PACKAGES = { kafka: "^kafkajs($|/)", postgres: "^pg($|/|-)" };

function importRules(folder, foldersAbove) {
  const patterns = [
    { regex: "^(\\.\\./)+(dev|bench|test)/", message: "src/ never imports development code." },
    ...foldersAbove.map((above) => ({
      regex: `^(\\.\\./)+${above}/`,
      message: `Imports run one way, and ${above}/ lies above ${folder}/.`,
    })),
    ...Object.entries(OWNED_PACKAGES)
      .filter(([owner]) => owner !== folder)
      .map(([owner, regex]) => ({ regex, message: `Only src/${owner}/ imports this package.` })),
  ];
  return { files: [`src/${folder}/**`], rules: { "no-restricted-imports": ["error", { patterns }] } };
}

export default defineConfig(
  { ignores: ["dist", "build", ".cache"] },
  js.configs.recommended,
  {
    files: ["**/*.js"],
    languageOptions: { globals: { process: "readonly", console: "readonly", URL: "readonly" } },
  },
  {
    files: ["**/*.cjs"],
    languageOptions: { globals: { process: "readonly", Buffer: "readonly", __dirname: "readonly" } },
  },
  {
    files: ["page/*.js"],
    languageOptions: {
      globals: Object.fromEntries(
        ["document", "location", "fetch", "setTimeout", "AbortSignal"].map((name) => [name, "readonly"]),
      ),
    },
  },
  {
    files: ["**/*.ts"],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: "tsconfig.lint.json" } },
    rules: {
      "@typescript-eslint/no-floating-promises": [
        "error",
        {
          allowForKnownSafeCalls: [
            { from: "package", package: "node:test", name: ["test", "it", "describe", "suite"] },
          ],
        },
      ],
      "@typescript-eslint/switch-exhaustiveness-check": [
        "error",
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  {
    files: ["src/**/*.ts"],
    rules: { "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }] },
  },
  {
    // Tests carry no annotations, so their values are often untyped.
    files: ["test/**/*.ts"],
    rules: Object.fromEntries(
      ["argument", "assignment", "call", "member-access", "return"].map((use) => [
        `@typescript-eslint/no-unsafe-${use}`,
        "off",
      ]),
    ),
  },
  LAYERS.flatMap((layer, depth) => layer.map((folder) => importRules(folder, LAYERS.slice(0, depth).flat()))),
);
