/** What the worker lets a connector do that came through the REST API, and not from whoever started it. */
import { realpathSync } from "node:fs";
import { resolve, sep } from "node:path";
import type { Environment } from "./reading/entries.js";
import { choice, type Keys, list } from "./reading/keys.js";
import { InvalidValue } from "./reading/problems.js";
import type { Reader } from "./reading/reader.js";
import type { Access } from "./reading/secrets.js";

export interface ConnectorLimits {
  /** Absolute, and also with links resolved. */
  dataFolders: string[];
  secretFolders: string[];
  variables: RegExp | undefined;
  /** The client keys that may be overridden, without their prefix. Undefined for all. */
  overrides: string[] | undefined;
}

const folders = list("Folder", spellingsOf);

function spellingsOf(folder: string): string[] {
  try {
    return [resolve(folder), realpathSync(folder)];
  } catch {
    // It may be made later.
    return [resolve(folder)];
  }
}

function parsePattern(value: string): RegExp {
  try {
    return new RegExp(`^(?:${new RegExp(value).source})$`);
  } catch {
    throw new InvalidValue("This is not a regular expression.", "Write one such as SINK_.*|DB_PASSWORD.");
  }
}

const policyWord = choice("All", "None", "Principal", "Allowlist");
const policy: typeof policyWord = {
  ...policyWord,
  parse: (value, access) =>
    policyWord.parse(value.replace(/^(?:[\w.]+\.)?(\w+)ConnectorClientConfigOverridePolicy$/, "$1"), access),
};

export const LIMIT_KEYS = {
  "connector.allowed.folders": {
    type: folders,
    default: "/var/log",
    importance: "high",
    doc: "The folders in and below which such a connector may read events and schemas.",
  },
  "config.providers.file.param.allowed.paths": {
    type: folders,
    otherwise: "none",
    importance: "medium",
    doc: "The files and folders that it may name for `${file:…}`, certificates and keys.",
  },
  "config.providers.env.param.allowlist.pattern": {
    type: { name: "STRING", parse: parsePattern },
    otherwise: "none",
    importance: "medium",
    doc: "A regular expression for the whole name of each variable that it may read with `${env:…}`.",
  },
  "connector.client.config.override.policy": {
    type: policy,
    default: "All",
    importance: "low",
    doc: "Which `consumer.override.*` and `producer.override.*` keys it may set: `All`, `None`, with `Principal` those for SASL authentication, or those in the `Allowlist`.",
  },
  "connector.client.config.override.allowlist": {
    type: list("Key", (item) => item),
    importance: "low",
    doc: "The keys for `Allowlist`, without their prefix.",
  },
} satisfies Keys;

export function readLimits(reader: Reader): ConnectorLimits {
  const { values } = reader.read(LIMIT_KEYS);
  const overrides = {
    All: undefined,
    None: [],
    Principal: ["security.protocol", "sasl.mechanism", "sasl.jaas.config"],
    Allowlist: values["connector.client.config.override.allowlist"] ?? [],
  };
  return {
    dataFolders: [...new Set(values["connector.allowed.folders"].flat())],
    secretFolders: values["config.providers.file.param.allowed.paths"]?.flat() ?? [],
    variables: values["config.providers.env.param.allowlist.pattern"],
    overrides: overrides[values["connector.client.config.override.policy"]],
  };
}

export function limitedAccess(limits: ConnectorLimits, env: Environment): Access {
  return {
    env,
    mayReadVariable: (name) => limits.variables?.test(name) ?? false,
    // A password file's wildcards would hand the node's passwords to any host that a connector names.
    mayReadFile: (path, use) =>
      use !== "passwords" &&
      (use === "data" ? limits.dataFolders : limits.secretFolders).some(
        (folder) => path === folder || path.startsWith(folder.endsWith(sep) ? folder : folder + sep),
      ),
  };
}
