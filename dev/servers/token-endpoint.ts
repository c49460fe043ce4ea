// An OAuth token endpoint for the client credentials grant. Its JWTs are unsigned, as Kafka's default validator wants.
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { text } from "node:stream/consumers";
import { freePort, LOOPBACK } from "./server.js";

export interface TokenEndpoint {
  url: string;
  /** Every token so far, oldest first. */
  issued: string[];
  /** How many requests have come, whatever their answer. */
  requestCount: number;
  lifetimeSeconds: number;
  /** While this is set, it answers in place of the endpoint. */
  intercept: ((response: http.ServerResponse) => void) | undefined;
  stop(): Promise<void>;
}

const encode = (part: object): string => Buffer.from(JSON.stringify(part)).toString("base64url");

/** `secrets` are by client id, which becomes a token's subject. Any scope that is asked for is given. */
export async function startTokenEndpoint(
  secrets: Record<string, string>,
  tls?: https.ServerOptions,
): Promise<TokenEndpoint> {
  async function serve(request: http.IncomingMessage, response: http.ServerResponse): Promise<void> {
    endpoint.requestCount++;
    const form = new URLSearchParams(await text(request));
    if (endpoint.intercept) return endpoint.intercept(response);
    const answer = (status: number, body: object): void =>
      void response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
    const login = Buffer.from(
      request.headers.authorization?.replace(/^Basic /, "") ?? "",
      "base64",
    ).toString();
    const sub = Object.keys(secrets).find((id) => login === `${id}:${secrets[id]}`);
    if (sub === undefined) return answer(401, { error: "invalid_client", error_description: `Not ${login}` });
    if (request.method !== "POST" || form.get("grant_type") !== "client_credentials")
      return answer(400, { error: "unsupported_grant_type" });
    const { lifetimeSeconds, issued } = endpoint;
    const exp = Date.now() / 1000 + lifetimeSeconds;
    const claims = { sub, exp, jti: String(issued.length), scope: form.get("scope") ?? undefined };
    issued.push(`${encode({ alg: "none" })}.${encode(claims)}.`);
    answer(200, { access_token: issued.at(-1), token_type: "Bearer", expires_in: lifetimeSeconds });
  }

  const port = await freePort();
  const server = tls ? https.createServer(tls) : http.createServer();
  server.on(
    "request",
    (request: http.IncomingMessage, response: http.ServerResponse) => void serve(request, response),
  );
  const endpoint: TokenEndpoint = {
    url: `${tls ? "https" : "http"}://${LOOPBACK}:${port}/token`,
    issued: [],
    requestCount: 0,
    lifetimeSeconds: 3600,
    intercept: undefined,
    async stop() {
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
    },
  };
  await once(server.listen(port, LOOPBACK), "listening");
  return endpoint;
}
