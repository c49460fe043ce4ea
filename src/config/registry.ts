import { KAFKA_TLS_KEYS, type KafkaTls, kafkaTls } from "./kafka-tls.js";
import { choice, integer, type Keys, list, secret } from "./reading/keys.js";
import { type Findings, InvalidValue } from "./reading/problems.js";
import type { Reader, Section } from "./reading/reader.js";
import { BEARER_KEYS, type BearerSettings, bearerSettings } from "./registry-bearer.js";

/** How to reach a Schema Registry. */
export interface RegistrySettings {
  /** Its instances. A `url` holds no credentials and ends in no slash, and `userInfo` is `user:password`. */
  servers: { url: string; userInfo: string | undefined }[];
  bearer?: BearerSettings;
  /** Applies to `https` URLs. */
  tls: KafkaTls;
  connectTimeoutMs: number;
  readTimeoutMs: number;
}

/** Where the schemas that events name are looked up. */
export type SchemaSource =
  { kind: "registry"; registry: RegistrySettings } | { kind: "directory"; path: string };

function parseServer(item: string): RegistrySettings["servers"][number] {
  try {
    const { protocol, origin, pathname, search, hash, username, password } = new URL(item);
    if (/^https?:$/.test(protocol) && search + hash === "") {
      const userInfo = username + password === "" ? undefined : decodeURIComponent(`${username}:${password}`);
      return { url: origin + pathname.replace(/\/+$/, ""), userInfo };
    }
  } catch {
    // The parser's own error would quote the password.
  }
  throw new InvalidValue(
    "is not an HTTP address.",
    "Write http://host:port or https://host:port, and percent-encode any user:password@ before the host.",
  );
}

function parseUserInfo(value: string): string {
  if (value.includes(":")) return value;
  throw new InvalidValue(
    "These credentials have no colon.",
    "Write user:password, or an API key as key:secret.",
  );
}

const credentials = secret({ name: "STRING", parse: parseUserInfo });

const HTTP_KEYS = {
  "schema.registry.url": {
    type: secret(list("URL", parseServer)),
    importance: "medium",
    doc: "The Schema Registry's instances, with commas between them. When one fails, the next is asked.",
  },
  "basic.auth.credentials.source": {
    type: choice("USER_INFO", "URL"),
    otherwise: "whichever has credentials",
    importance: "low",
    doc: "Where the registry's credentials are: `USER_INFO` for `basic.auth.user.info`, or `URL` for `user:password@` before the host.",
  },
  "basic.auth.user.info": {
    type: credentials,
    importance: "medium",
    doc: "The registry's credentials, as `user:password`.",
  },
  "schema.registry.basic.auth.user.info": {
    type: credentials,
    importance: "low",
    doc: "The older name of `basic.auth.user.info`.",
  },
  ...BEARER_KEYS,
  "http.connect.timeout.ms": {
    type: integer(1),
    default: "5000",
    importance: "low",
    doc: "How long an instance of the registry may take to accept a connection.",
  },
  "http.read.timeout.ms": {
    type: integer(1),
    default: "10000",
    importance: "low",
    doc: "How long it may then take to answer in full.",
  },
} satisfies Keys;

const TLS_PREFIX = "schema.registry.";

/** For a KeyGroup, with the prefix that `readRegistry` is given. */
export const REGISTRY_KEYS: Keys = {
  ...HTTP_KEYS,
  ...Object.fromEntries(
    Object.entries(KAFKA_TLS_KEYS).map(([name, key]) => [
      TLS_PREFIX + name,
      { ...key, importance: "low", doc: `As \`${name}\`, for the registry.` },
    ]),
  ),
};

export interface RegistrySection {
  http: Section<typeof HTTP_KEYS>;
  tls: Section<typeof KAFKA_TLS_KEYS>;
}

/** `prefix` is empty, or such as `value.converter.`. A key that is not set comes from `base`. */
export function readRegistry(reader: Reader, prefix: string, base?: RegistrySection): RegistrySection {
  return {
    http: reader.read(HTTP_KEYS, prefix, base?.http),
    tls: reader.read(KAFKA_TLS_KEYS, prefix + TLS_PREFIX, base?.tls),
  };
}

/** Undefined without a valid URL. */
export function registrySettings(
  { http, tls }: RegistrySection,
  findings: Findings,
): RegistrySettings | undefined {
  const { values, places } = http;
  const servers = values["schema.registry.url"];
  if (!servers) return undefined;
  const source = values["basic.auth.credentials.source"];
  const sourcePlace = places["basic.auth.credentials.source"];
  const userInfo = values["basic.auth.user.info"] ?? values["schema.registry.basic.auth.user.info"];
  const userInfoPlace = places["basic.auth.user.info"] ?? places["schema.registry.basic.auth.user.info"];
  if (source === "USER_INFO" && sourcePlace && !userInfoPlace) {
    findings.problem(sourcePlace, "This source needs credentials.", "Set basic.auth.user.info beside it.");
  }
  if (source === "URL" && userInfoPlace) {
    findings.notice(userInfoPlace, "Has no effect while basic.auth.credentials.source is URL.");
  }
  const instances = servers.map(({ url, userInfo: inUrl }) => ({
    url,
    userInfo: source === "URL" ? inUrl : (userInfo ?? inUrl),
  }));
  const material = kafkaTls(tls, findings);
  const hasBasicAuth = instances.some(({ userInfo }) => userInfo !== undefined);
  const bearer = bearerSettings(http, { ca: material.ca, hasBasicAuth }, findings);
  return {
    servers: instances,
    ...(bearer && { bearer }),
    tls: material,
    connectTimeoutMs: values["http.connect.timeout.ms"],
    readTimeoutMs: values["http.read.timeout.ms"],
  };
}
