/** Bearer tokens for a Schema Registry, under the keys of Confluent's client. */
import { isBearerToken, type OAuthClient, tokenEndpoint, warnOfPlainEndpoint } from "./oauth.js";
import { choice, type Keys, secret, text, type ValueType } from "./reading/keys.js";
import { type Findings, InvalidValue } from "./reading/problems.js";
import type { Section } from "./reading/reader.js";

export interface BearerSettings {
  /** The token itself, or the client that gets one. */
  token: string | OAuthClient;
  /** These go along with it. */
  headers: Record<string, string>;
}

const token: ValueType<string> = secret({
  name: "STRING",
  parse(value) {
    if (isBearerToken(value)) return value;
    throw new InvalidValue("This is not a token.", "Write it on one line, without the word Bearer.");
  },
});

const headerValue: ValueType<string> = {
  name: "STRING",
  parse(value) {
    if (/^[ -~]+$/.test(value)) return value;
    throw new InvalidValue("This cannot go into an HTTP header.", "Write printable ASCII, on one line.");
  },
};

export const ISSUER_URL_KEY = "bearer.auth.issuer.endpoint.url";

export const BEARER_KEYS = {
  "bearer.auth.credentials.source": {
    type: choice("STATIC_TOKEN", "OAUTHBEARER"),
    otherwise: "whichever has its secret",
    importance: "low",
    doc: "Where the registry's bearer token comes from: `STATIC_TOKEN` for `bearer.auth.token`, or `OAUTHBEARER` for a [token endpoint](connections.md#oauth).",
  },
  "bearer.auth.token": { type: token, importance: "low", doc: "A token that is never renewed." },
  [ISSUER_URL_KEY]: {
    type: tokenEndpoint,
    importance: "low",
    doc: "The token endpoint. The registry's truststore applies to it too.",
  },
  "bearer.auth.client.id": { type: text, importance: "low", doc: "The OAuth client's id." },
  "bearer.auth.client.secret": { type: secret(text), importance: "low", doc: "The OAuth client's secret." },
  "bearer.auth.scope": { type: text, importance: "low", doc: "The scope to ask for." },
  "bearer.auth.logical.cluster": {
    type: headerValue,
    importance: "low",
    doc: "For Confluent Cloud: the registry's id, `lsrc-…`.",
  },
  "bearer.auth.identity.pool.id": {
    type: headerValue,
    importance: "low",
    doc: "For Confluent Cloud: the identity pool, `pool-…`.",
  },
} satisfies Keys;

const NEEDED = {
  STATIC_TOKEN: ["bearer.auth.token"],
  OAUTHBEARER: ["bearer.auth.client.secret", "bearer.auth.client.id", ISSUER_URL_KEY],
} as const;

/** Undefined if the keys ask for no token, or are incomplete. */
export function bearerSettings(
  { values, places }: Section<typeof BEARER_KEYS>,
  { ca, hasBasicAuth }: { ca: string | undefined; hasBasicAuth: boolean },
  findings: Findings,
): BearerSettings | undefined {
  const place =
    places["bearer.auth.credentials.source"] ??
    places["bearer.auth.token"] ??
    places["bearer.auth.client.secret"];
  if (!place) return undefined;
  const source =
    values["bearer.auth.credentials.source"] ??
    (places["bearer.auth.token"] ? "STATIC_TOKEN" : "OAUTHBEARER");
  const absent = NEEDED[source].filter((key) => !places[key]);
  if (absent.length > 0) findings.problem(place, `${source} needs more.`, `Set ${absent.join(" and ")} too.`);
  if (hasBasicAuth) {
    findings.problem(
      place,
      "The registry has a user and a password too, and a request can bring only one of the two.",
      "Remove or empty the bearer.auth keys, or else basic.auth.user.info and any credentials in the URL.",
    );
  }
  if (NEEDED[source].some((key) => values[key] === undefined)) return undefined;

  const [cluster, pool] = [values["bearer.auth.logical.cluster"], values["bearer.auth.identity.pool.id"]];
  const headers = {
    ...(cluster !== undefined && { "target-sr-cluster": cluster }),
    ...(pool !== undefined && { "confluent-identity-pool-id": pool }),
  };
  if (source === "STATIC_TOKEN") return { token: values["bearer.auth.token"]!, headers };
  const url = values[ISSUER_URL_KEY]!;
  warnOfPlainEndpoint(url, places[ISSUER_URL_KEY]!, findings);
  const client: OAuthClient = {
    kind: "oauth",
    url,
    clientId: values["bearer.auth.client.id"]!,
    clientSecret: values["bearer.auth.client.secret"]!,
    scope: values["bearer.auth.scope"],
    ca,
    encodesHeader: false,
    usedFor: "registry",
  };
  return { token: client, headers };
}
