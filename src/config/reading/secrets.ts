import { realpathSync } from "node:fs";
import { resolve } from "node:path";
import { entriesOfProperties, type Environment, readConfigText } from "./entries.js";
import { Findings, InvalidValue } from "./problems.js";
import { nameFile } from "./text-file.js";

/** `data` is events and schemas, whose content reaches Kafka. `passwords` is a libpq password file. `secret` is any other. */
export type FileUse = "data" | "passwords" | "secret";

/** What a configuration may read outside itself. */
export interface Access {
  env: Environment;
  mayReadVariable(name: string): boolean;
  /** Asked about every file that a value names, by its absolute path with links resolved. */
  mayReadFile(path: string, use: FileUse): boolean;
}

/** For settings from whoever started the process, who could read all of it anyway. */
export function fullAccess(env: Environment): Access {
  return { env, mayReadVariable: () => true, mayReadFile: () => true };
}

const ALLOWING_KEYS = {
  data: "connector.allowed.folders",
  secret: "config.providers.file.param.allowed.paths",
  variable: "config.providers.env.param.allowlist.pattern",
};

function offLimits(what: string, use: keyof typeof ALLOWING_KEYS): InvalidValue {
  const remedy = `Use one that the worker's ${ALLOWING_KEYS[use]} allows, or add this one to it.`;
  return new InvalidValue(`${what} is off limits.`, remedy);
}

/** Returns the absolute form of a path that `access` allows. */
export function allowedPath(
  path: string,
  access: Access,
  use: Exclude<FileUse, "passwords"> = "secret",
): string {
  let real = resolve(path);
  try {
    real = realpathSync(real);
  } catch {
    // A missing file is judged by its name, so that a refusal does not tell which files exist.
  }
  if (!access.mayReadFile(real, use)) throw offLimits(nameFile(path), use);
  return real;
}

/** Fills in `${env:NAME}` and `${file:PATH:KEY}`. What they supply is not searched again. */
export function fillPlaceholders(text: string, access: Access): string {
  const filled = text.replace(/\$\{([\w.-]+):([^{}]*)\}/g, (_, provider: string, reference: string) => {
    if (provider === "env") return variable(reference, access);
    if (provider === "file") return fileValue(reference, access);
    throw new InvalidValue(
      "A ${…:…} placeholder names an unknown provider.",
      "Use ${env:NAME} or ${file:PATH:KEY}. Supply a value that really holds such text through one of them.",
    );
  });
  return filled.trim();
}

function variable(name: string, access: Access): string {
  // What follows the name may be a shell's default, and so a password.
  const [bareName] = name.split(":");
  if (!access.mayReadVariable(name)) throw offLimits(`The environment variable ${bareName}`, "variable");
  const value = access.env[name];
  if (typeof value === "string") return value.trim();
  throw new InvalidValue(
    `The environment variable ${bareName} ${bareName === name ? "is not set" : "is followed by a default"}.`,
    `Set it before Penstock starts, and write \${env:${bareName}}.`,
  );
}

function fileValue(reference: string, access: Access): string {
  const [, path, key] = /^(.+):([^:]+)$/.exec(reference) ?? [];
  if (path === undefined || key === undefined) {
    throw new InvalidValue(
      "A ${file:…} placeholder lacks its path or its key.",
      "Write ${file:PATH:KEY}, where PATH is a .properties file with a KEY=value line.",
    );
  }
  // Faults on other lines of a shared secrets file are not this configuration's.
  const others = new Findings();
  const entries = entriesOfProperties(readConfigText(allowedPath(path, access)), path, others);
  const fault = others.problems.find((problem) => problem.key === key);
  if (fault) throw new InvalidValue(`${nameFile(path)}, line ${fault.line}: ${fault.message}`, fault.remedy);
  const entry = entries.findLast((each) => each.key === key);
  if (!entry) throw new InvalidValue(`${nameFile(path)} has no key ${key}.`, `Add a line ${key}=… to it.`);
  return entry.text;
}
