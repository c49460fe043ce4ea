/** Hides the secrets of a config that goes out, and puts them back into one that returns. */
import { DESTINATION_KEY } from "../../config/admission.js";
import { CONNECTOR_TYPES, connectorKeys } from "../../config/connector.js";
import { URL_PARAMETERS } from "../../config/database-url.js";
import { describeKeys } from "../../config/reading/keys.js";
import type { RestSettings } from "../../config/rest.js";
import type { RawConfig } from "../connectors.js";

const MASK = "********";

const DECLARED_SECRET = new Map(
  describeKeys(CONNECTOR_TYPES.flatMap(connectorKeys)).map(({ name, secret }) => [name, secret]),
);
/** For keys that are stored though they mean nothing here. */
const SOUNDS_SECRET = /passw|pwd|secret|token|jaas|credential|user\.?info|key$/i;

const PLACEHOLDER = String.raw`\$\{(?:env:\w+|file:[^{}]+)\}`;
const ONLY_PLACEHOLDER = new RegExp(String.raw`^\s*${PLACEHOLDER}\s*$`);
const URL_PARTS = new RegExp(
  String.raw`^(\s*[a-z:]+://)(?:([^/:@?]*)(?::(${PLACEHOLDER}|[^/]*))?@)?([^@]*)$`,
  "i",
);
/** An & that was not encoded does not end a password. Only a known parameter does. */
const QUERY_PASSWORD = new RegExp(`(password=)(.*?)(?=&(?:${URL_PARAMETERS.join("|")})=|$)`, "gis");

/** A placeholder only says where a secret is kept. */
function hide(secret: string): string {
  return secret === "" || ONLY_PLACEHOLDER.test(secret) ? secret : MASK;
}

/** Text that cannot be told apart with certainty is hidden whole. */
function maskUrl(url: string): string {
  const [, scheme, user, password, rest = ""] = URL_PARTS.exec(url) ?? [];
  if (scheme === undefined) return hide(url);
  // Over HTTP, a user without a password is a token.
  const alone = /^\s*http/i.test(scheme) ? hide(user ?? "") : user;
  const userInfo =
    user === undefined ? "" : `${password === undefined ? alone : `${user}:${hide(password)}`}@`;
  return (
    scheme + userInfo + rest.replace(QUERY_PASSWORD, (_, name: string, value: string) => name + hide(value))
  );
}

export function maskValue(key: string, value: string): string {
  if (key === "name") return value;
  const isSecret = DECLARED_SECRET.get(key) ?? SOUNDS_SECRET.test(key);
  // A secret may also stray into a key that is not meant for one.
  if ((isSecret && !key.endsWith(".url")) || /LoginModule|PRIVATE KEY/.test(value)) return hide(value);
  if (!isSecret && !/\w:\/\//.test(value)) return value;
  return value
    .split(/,(?=\s*https?:\/\/)/i)
    .map(maskUrl)
    .join(",");
}

export function maskConfig(config: RawConfig): RawConfig {
  return Object.fromEntries(Object.entries(config).map(([key, value]) => [key, maskValue(key, value)]));
}

/** A config as replies show it. */
export function shownConfig(config: RawConfig, { masksSecrets }: RestSettings): RawConfig {
  return masksSecrets ? maskConfig(config) : config;
}

/** The client that a key belongs to. Those of all registries count as one, as a source mixes their keys. */
function clientOf(key: string): string {
  if (key.startsWith("connection.")) return "db.";
  return /^(db|(consumer|producer)\.override)\./.exec(key)?.[0] ?? "registry";
}

/**
 * Takes each value that is still as it was shown from the stored config. `faults` names the masks that cannot stay:
 * a secret that followed an edited value, or a new server, would reach whoever chose them.
 */
export function unmask(
  sent: RawConfig,
  stored: RawConfig = {},
): { config: RawConfig; faults: Map<string, string> } {
  const config = { ...sent };
  const faults = new Map<string, string>();
  const kept: string[] = [];
  for (const [key, value] of Object.entries(sent)) {
    const old = Object.hasOwn(stored, key) ? stored[key]! : undefined;
    if (!value.includes(MASK) || value === old || key === "name") continue;
    if (old !== undefined && maskValue(key, old) === value) {
      config[key] = old;
      kept.push(key);
    } else {
      faults.set(
        key,
        `The value holds ${MASK}, but is not the stored one as it was shown. Send the secret itself.`,
      );
    }
  }
  const moved = Object.keys({ ...stored, ...config }).filter(
    (key) => DESTINATION_KEY.test(key) && config[key] !== stored[key],
  );
  for (const key of kept.filter((each) => DECLARED_SECRET.has(each))) {
    const cause = moved.find((other) => clientOf(other) === clientOf(key));
    if (cause) faults.set(key, `The stored secret is not kept when ${cause} changes. Send it again.`);
  }
  return { config, faults };
}
