/** Where the HTTP API listens, and whom it answers. */
import { hostname } from "node:os";
import { isLoopback, joinAddress, parseAddress } from "./reading/address.js";
import { KAFKA_TLS_KEYS, kafkaTls } from "./kafka-tls.js";
import type { KafkaSection } from "./kafka.js";
import {
  boolean,
  choice,
  integer,
  type KeyGroup,
  type Keys,
  list,
  secret,
  text,
  unquoted,
} from "./reading/keys.js";
import type { TlsMaterial } from "./reading/pem.js";
import { InvalidValue, type Place } from "./reading/problems.js";
import type { Reader } from "./reading/reader.js";

export interface Listener {
  secure: boolean;
  /** Undefined for every interface. */
  host: string | undefined;
  port: number;
}

export interface RestSettings {
  /** Whether a port was named. `penstock run` serves nothing otherwise. */
  hasPort: boolean;
  listeners: Listener[];
  /** The node's advertised `host:port`. */
  workerId: string;
  /** Defined if a listener is secure. */
  tls: (TlsMaterial & { requestCert: boolean }) | undefined;
  /** Each is `user:password`. Without any, nobody has to authenticate. */
  users: string[];
  maxBodyBytes: number;
  masksSecrets: boolean;
  /** The node's names in lower case, beside addresses and `localhost`. */
  hostNames: string[];
  /** Whether other names are refused on every listener, and not only on loopback. */
  hostNamesOnly: boolean;
  origins: string[];
  originMethods: string[];
}

const LOOPBACK = "127.0.0.1";
const port = integer(1, 65535);

function parseListener(item: string): Listener {
  const [, scheme, rest = ""] = /^(https?):\/\/([^/]*)\/?$/i.exec(item) ?? [];
  const address = parseAddress(rest);
  if (!scheme || address?.port === undefined) {
    throw new InvalidValue("is not an HTTP address.", "Write http://host:port or https://host:port.");
  }
  return { secure: /s$/i.test(scheme), host: address.host || undefined, port: address.port };
}

function parseHost(value: string, fault = "is not a host."): string {
  const address = parseAddress(value);
  if (address?.host && address.port === undefined) return address.host;
  throw new InvalidValue(fault, "Write a name or an address, without a scheme or a port.");
}

const host = { name: "STRING", parse: (value: string) => parseHost(value, "This is not a host.") } as const;

function parseUser(item: string): string {
  const user = unquoted(item);
  if (/^[^:]+:./.test(user)) return user;
  throw new InvalidValue("lacks its user or its password.", "Write user:password, with commas between.");
}

function parseOrigin(item: string): string {
  if (item === "*") return item;
  if (/^https?:\/\/[^/@]+\/?$/i.test(item) && URL.canParse(item)) return new URL(item).origin;
  throw new InvalidValue("is not an origin.", "Write https://host or https://host:port.");
}

const LISTENER_KEYS = {
  listeners: {
    type: list("Listener", parseListener),
    otherwise: "`rest.host.name` and `rest.port`",
    importance: "medium",
    doc: "Where the [REST API](rest-api.md) listens, each as `http://host:port` or `https://host:port`. An empty host means every interface. `penstock run` listens only if this or `rest.port` is set.",
  },
  "rest.port": { type: port, default: "8083", importance: "medium", doc: "The port, without `listeners`." },
  "rest.host.name": {
    type: host,
    otherwise: "loopback, or every interface if `rest.advertised.host.name` names another host",
    importance: "low",
    doc: "The interface, without `listeners`.",
  },
  "rest.advertised.host.name": {
    type: host,
    otherwise: "the listener's host, else the machine's name",
    importance: "medium",
    doc: "The name by which others reach this node. With the port, it is the node's `worker_id`.",
  },
  "rest.advertised.port": {
    type: port,
    otherwise: "the listener's",
    importance: "low",
    doc: "The port by which others reach this node.",
  },
  "rest.advertised.listener": {
    type: choice("http", "https"),
    otherwise: "the first",
    importance: "low",
    doc: "Which listener gives the advertised host and port.",
  },
} satisfies Keys;

const GUARD_KEYS = {
  "rest.basic.auth.users": {
    type: secret(list("User", parseUser)),
    otherwise: "no authentication",
    importance: "high",
    doc: "Who may use any route, each as `user:password`, with commas between. Double quotes around one shield a comma.",
  },
  "rest.extension.classes": {
    type: text,
    importance: "low",
    doc: "Java extensions do not run here. One that requires authentication is refused until `rest.basic.auth.users` takes its place.",
  },
  "rest.mask.secrets": {
    type: boolean,
    default: "true",
    importance: "low",
    doc: "Whether a connector's [secrets](rest-api.md#secrets) are masked in replies. Tools that compare a config with what they sent, such as Terraform and Strimzi, need `false`, or placeholders in place of the secrets.",
  },
  "rest.max.body.bytes": {
    type: integer(1024),
    default: String(512 * 1024),
    importance: "low",
    doc: "The largest body of a request.",
  },
  "rest.allowed.hosts": {
    type: list("Host", parseHost),
    otherwise: "none on loopback, any elsewhere",
    importance: "low",
    doc: "The names that a request's `Host` may give, such as a proxy's, beside addresses, `localhost` and the node's own names.",
  },
  "access.control.allow.origin": {
    type: list("Origin", parseOrigin),
    importance: "low",
    doc: "The origins whose web pages may call the API. `*` has no effect.",
  },
  "access.control.allow.methods": {
    type: list("Method", (item) => item.toUpperCase()),
    default: "GET,POST,HEAD",
    importance: "low",
    doc: "The methods that those pages may use.",
  },
} satisfies Keys;

const HTTPS_PREFIX = "listeners.https.";

const CLIENT_AUTH_KEYS = {
  "ssl.client.auth": {
    type: choice("none", "requested", "required"),
    default: "none",
    importance: "low",
    doc: "With `required`, a client of an `https` listener must show a certificate that the truststore vouches for.",
  },
} satisfies Keys;

export const REST_KEYS: KeyGroup[] = [
  { title: "REST API", keys: { ...LISTENER_KEYS, ...GUARD_KEYS, ...CLIENT_AUTH_KEYS } },
  {
    title: "TLS for the REST API",
    keys: { ...KAFKA_TLS_KEYS, ...CLIENT_AUTH_KEYS },
    prefix: HTTPS_PREFIX,
    overrides: true,
  },
];

export function readRest(reader: Reader, kafka: KafkaSection): RestSettings {
  const { findings } = reader;
  const { values, places } = reader.read({ ...LISTENER_KEYS, ...GUARD_KEYS });
  const advertised = values["rest.advertised.host.name"];
  const implied = advertised === undefined || isLoopback(advertised) ? LOOPBACK : undefined;
  const listeners = values.listeners ?? [
    { secure: false, host: values["rest.host.name"] ?? implied, port: values["rest.port"] },
  ];
  const wanted = values["rest.advertised.listener"];
  const main = listeners.find(({ secure }) => wanted === (secure ? "https" : "http")) ?? listeners[0]!;
  // Two machines that are left on loopback must not take one id.
  const named = values.listeners ? main.host : values["rest.host.name"];
  const idHost = advertised ?? (named === undefined || /^[0.:]+$/.test(named) ? hostname() : named);

  const users = values["rest.basic.auth.users"] ?? [];
  if (/auth|secur/i.test(values["rest.extension.classes"] ?? "") && !places["rest.basic.auth.users"]) {
    findings.problem(
      places["rest.extension.classes"]!,
      "This extension does not run here, so the API would require no authentication.",
      "Set rest.basic.auth.users to user:password, or remove this key.",
    );
  }
  const origins = values["access.control.allow.origin"] ?? [];
  if (origins.includes("*")) {
    const message = "* has no effect, as any web page could then drive the API. Name each origin.";
    findings.notice(places["access.control.allow.origin"]!, message);
  }
  const names = [idHost, ...listeners.flatMap((each) => each.host ?? [])];
  return {
    hasPort: Boolean(places.listeners ?? places["rest.port"]),
    listeners,
    workerId: joinAddress(idHost, values["rest.advertised.port"] ?? main.port),
    tls: readTls(reader, kafka, listeners.some(({ secure }) => secure) ? places.listeners : undefined),
    users,
    maxBodyBytes: values["rest.max.body.bytes"],
    masksSecrets: values["rest.mask.secrets"],
    hostNames: [...names, ...(values["rest.allowed.hosts"] ?? [])].map((name) => name.toLowerCase()),
    hostNamesOnly: values["rest.allowed.hosts"] !== undefined,
    origins: origins.filter((origin) => origin !== "*"),
    originMethods: values["access.control.allow.methods"],
  };
}

/** As in Connect, the worker's own `ssl.*` keys serve unless the listener has any of its own. */
function readTls(reader: Reader, kafka: KafkaSection, askedAt: Place | undefined): RestSettings["tls"] {
  const own = reader.read(KAFKA_TLS_KEYS, HTTPS_PREFIX);
  const clientAuth = reader.read(CLIENT_AUTH_KEYS, HTTPS_PREFIX, reader.read(CLIENT_AUTH_KEYS));
  if (!askedAt) return undefined;
  const section = Object.values(own.places).some(Boolean) ? own : kafka;
  const { ca, cert, key, passphrase } = kafkaTls(section, reader.findings);
  if (!section.places["ssl.keystore.location"] && !section.places["ssl.keystore.key"]) {
    reader.findings.problem(
      askedAt,
      "An https listener needs a key and its certificate.",
      `Name a PEM file with both in ${HTTPS_PREFIX}ssl.keystore.location.`,
    );
  }
  const requestCert = clientAuth.values["ssl.client.auth"] === "required";
  if (requestCert && !ca) {
    reader.findings.problem(
      clientAuth.places["ssl.client.auth"]!,
      "With the public CAs, anyone's certificate would do.",
      `Name your own CA's PEM file in ${HTTPS_PREFIX}ssl.truststore.location.`,
    );
  }
  return { ca, cert, key, passphrase, requestCert };
}

/** The settings with only their first listener, moved to a port from the command line. */
export function onPort(rest: RestSettings, port: number): RestSettings {
  const workerId = rest.workerId.replace(/\d+$/, String(port));
  return { ...rest, hasPort: true, listeners: [{ ...rest.listeners[0]!, port }], workerId };
}
