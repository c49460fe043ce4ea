/** Gets a token by OAuth's client credentials grant. It follows no redirect, which would take the secret along. */
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { clientOptions } from "../config/kafka-tls.js";
import { isBearerToken, type OAuthClient } from "../config/oauth.js";
import { Failure, messageOf } from "../core/failure.js";
import { findTlsFault } from "../core/tls-fault.js";
import { isJsonObject, parseJson } from "../json/values.js";
import type { Token } from "./token.js";

const MAX_REPLY_BYTES = 1 << 20;
/** For a token whose expiry is stated nowhere. */
const ASSUMED_LIFETIME_MS = 60_000;
const PASSING_STATUSES = [408, 425, 429];
/** Those of RFC 6749, section 5.2. No other text of a refusal is repeated, as it may quote the request. */
const ERROR_CODE = /^(invalid_(request|client|grant|scope)|unauthorized_client|unsupported_grant_type)$/;

const KEYS = {
  kafka: {
    url: "sasl.oauthbearer.token.endpoint.url",
    client: "clientId, clientSecret and scope in sasl.jaas.config",
    truststore: "the option ssl.truststore.location of sasl.jaas.config",
  },
  registry: {
    url: "bearer.auth.issuer.endpoint.url",
    client: "bearer.auth.client.id, bearer.auth.client.secret and bearer.auth.scope",
    truststore: "schema.registry.ssl.truststore.location",
  },
};

interface Reply {
  status: number;
  body: Record<string, unknown>;
}

export async function requestToken(client: OAuthClient, timeoutMs: number): Promise<Token> {
  const { origin, pathname } = new URL(client.url);
  const where = `The token endpoint ${origin}${pathname}`;
  const keys = KEYS[client.usedFor];
  const askedAtMs = Date.now();
  const deadline = AbortSignal.timeout(timeoutMs);
  const { status, body } = await post(client, deadline).catch((error: unknown) => {
    const fault = findTlsFault(error);
    if (fault) {
      const remedy = fault.kind === "untrusted" ? `Name its CA in ${keys.truststore}.` : `Check ${keys.url}.`;
      throw new Failure("mistake", `${where} ${fault.description}. ${remedy}`);
    }
    const cause = deadline.aborted ? `no answer within ${timeoutMs} ms` : messageOf(error).trim();
    throw new Failure("outage", `${where} cannot be reached: ${cause}. If it is up, check ${keys.url}.`);
  });

  const { access_token: value, expires_in: seconds, error } = body;
  if (status === 200 && isBearerToken(value)) {
    const stated = Number(seconds) > 0 ? askedAtMs + 1000 * Number(seconds) : expiryClaimMs(value);
    return { value, expiresAtMs: stated ?? askedAtMs + ASSUMED_LIFETIME_MS };
  }
  if (status >= 500 || PASSING_STATUSES.includes(status))
    throw new Failure("outage", `${where} answers HTTP ${status}.`);
  if (![400, 401, 403].includes(status))
    throw new Failure("mistake", `${where} gives no access token (HTTP ${status}). Check ${keys.url}.`);
  const code = typeof error === "string" && ERROR_CODE.test(error) ? `, ${error}` : "";
  throw new Failure(
    "mistake",
    `${where} refused the client ${client.clientId} (HTTP ${status}${code}). Check ${keys.client}.`,
  );
}

async function post(client: OAuthClient, signal: AbortSignal): Promise<Reply> {
  const { url, clientId, clientSecret, scope, ca, encodesHeader } = client;
  const request = (url.startsWith("https:") ? https : http).request(url, {
    method: "POST",
    agent: false,
    signal,
    auth: [clientId, clientSecret].map((part) => (encodesHeader ? encodeURIComponent(part) : part)).join(":"),
    headers: { accept: "application/json", "content-type": "application/x-www-form-urlencoded" },
    ...clientOptions({ ca, verifyHostname: true }),
  });
  // Once the reply has begun, a failure reaches us through that.
  request.on("error", () => undefined);
  request.end(String(new URLSearchParams({ grant_type: "client_credentials", ...(scope && { scope }) })));
  const [response] = (await once(request, "response")) as [http.IncomingMessage];
  const chunks: Buffer[] = [];
  let receivedBytes = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    if ((receivedBytes += chunk.length) > MAX_REPLY_BYTES) throw new Error("its answer is larger than 1 MiB");
    chunks.push(chunk);
  }
  const body = parseJson(Buffer.concat(chunks).toString());
  return { status: response.statusCode!, body: isJsonObject(body) ? body : {} };
}

/** Undefined unless the token is a JWT with an `exp` claim. */
function expiryClaimMs(token: string): number | undefined {
  const claims = parseJson(Buffer.from(token.split(".")[1] ?? "", "base64url").toString());
  return isJsonObject(claims) && typeof claims.exp === "number" ? 1000 * claims.exp : undefined;
}
