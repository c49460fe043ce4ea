/** Asks a Schema Registry's instances in turn, following redirects and heeding Retry-After. It only ever reads. */
import http from "node:http";
import https from "node:https";
import { TokenCache } from "../auth/token-cache.js";
import { clientOptions } from "../config/kafka-tls.js";
import type { RegistrySettings } from "../config/registry.js";
import { Failure } from "../core/failure.js";
import { isJsonObject, parseJson } from "../json/values.js";
import {
  type Asked,
  explainError,
  explainRedirect,
  explainRetryAfter,
  explainStatus,
  isTransient,
} from "./registry-errors.js";

type Server = RegistrySettings["servers"][number];

export interface Reply {
  status: number;
  headers: http.IncomingHttpHeaders;
  /** A list is under `items`. Empty unless the reply is a JSON object or list. */
  body: Record<string, unknown>;
}

export interface Question {
  path: string;
  /** For errors, such as `the subject Order`. */
  wanted: string;
  isAnswer: (reply: Reply) => boolean;
}

const MAX_REPLY_BYTES = 16 << 20;
const ACCEPT = "application/vnd.schemaregistry.v1+json, application/json";
const REDIRECT_STATUSES = new Set([301, 302, 303, 307, 308]);
const MAX_REDIRECTS = 5;
/** A wrong header or clock must not stop a task for days. */
const MAX_RETRY_AFTER_MS = 300_000;

export class RegistryHttp {
  /** The instance that last answered. */
  private preferred = 0;
  /** The instances that sent Retry-After. Until then each fails as it did, without being asked. */
  private readonly throttled = new Map<Server, { untilMs: number; failure: Failure }>();

  constructor(private readonly settings: RegistrySettings) {}

  /** The first reply that `isAnswer` accepts. Throws Failure if no instance gives one. */
  async get(question: Question): Promise<Reply> {
    const { servers, bearer } = this.settings;
    const token = typeof bearer?.token === "object" ? await TokenCache.of(bearer.token).get() : bearer?.token;
    const failures: Failure[] = [];
    for (let tried = 0, first = this.preferred; tried < servers.length; tried++) {
      const index = (first + tried) % servers.length;
      const outcome = await this.ask(servers[index]!, question, token);
      if (!(outcome instanceof Failure)) {
        this.preferred = index;
        return outcome;
      }
      failures.push(outcome);
    }
    const kind = failures.some((failure) => failure.kind === "mistake") ? "mistake" : "outage";
    throw new Failure(kind, failures.map(({ message }) => message).join(" "));
  }

  private async ask(
    server: Server,
    { path, wanted, isAnswer }: Question,
    token: string | undefined,
  ): Promise<Reply | Failure> {
    const throttle = this.throttled.get(server);
    if (throttle && performance.now() < throttle.untilMs) return throttle.failure;
    const hasToken = token !== undefined;
    const asked: Asked = {
      url: server.url,
      hasCredentials: hasToken || server.userInfo !== undefined,
      hasToken,
    };
    const reply = await this.follow(server, path, token, asked).catch((error: unknown) =>
      explainError(asked, error),
    );
    if (reply instanceof Failure) return reply;
    const source = this.settings.bearer?.token;
    if (reply.status === 401 && hasToken && typeof source === "object") TokenCache.of(source).discard(token);
    // Where our credentials did not go, a refusal says nothing of our rights.
    const isAnonymousRefusal = asked.redirectedTo !== undefined && reply.status === 403;
    if (!isAnonymousRefusal && isAnswer(reply)) return reply;
    const waitMs = isTransient(reply.status) ? retryAfterMs(reply) : 0;
    if (waitMs <= 0) return explainStatus(asked, reply.status, wanted);
    const failure = explainRetryAfter(asked, reply.status, waitMs);
    this.throttled.set(server, { untilMs: performance.now() + waitMs, failure });
    return failure;
  }

  /** Notes in `asked` when a redirect leaves the configured origin. From then on no credentials are sent. */
  private async follow(
    { url, userInfo }: Server,
    path: string,
    token: string | undefined,
    asked: Asked,
  ): Promise<Reply | Failure> {
    const { tls, bearer } = this.settings;
    let target = new URL(url + path);
    const headers = token === undefined ? {} : { ...bearer?.headers, authorization: `Bearer ${token}` };
    let credentials: https.RequestOptions = { auth: userInfo, headers, ...clientOptions(tls) };
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const reply = await this.request(target, credentials);
      const { location } = reply.headers;
      if (!REDIRECT_STATUSES.has(reply.status) || location === undefined) return reply;
      const next = URL.parse(location, target.href);
      if (!next || !/^https?:$/.test(next.protocol))
        return explainRedirect(asked, "to something that is not an HTTP address");
      if (target.protocol === "https:" && next.protocol === "http:")
        return explainRedirect(asked, `to ${next.origin}, which has no TLS`);
      if (next.origin !== target.origin) {
        asked.redirectedTo = next.origin;
        credentials = clientOptions({ ca: tls.ca, verifyHostname: tls.verifyHostname });
      }
      next.username = next.password = "";
      // A proxy's rule may drop the query, and without its subject an id can mean another schema.
      next.search ||= target.search;
      target = next;
    }
    return explainRedirect(asked, `more than ${MAX_REDIRECTS} times`);
  }

  private request(target: URL, credentials: https.RequestOptions): Promise<Reply> {
    const { connectTimeoutMs, readTimeoutMs } = this.settings;
    const headers = { ...(credentials.headers as http.OutgoingHttpHeaders | undefined), accept: ACCEPT };
    // Look-ups are rare, and a kept connection is one that may have died since.
    const options: https.RequestOptions = { ...credentials, agent: false, headers };
    let timer: NodeJS.Timeout | undefined;
    return new Promise<Reply>((resolve, reject) => {
      const request = (target.protocol === "https:" ? https : http).get(target, options);
      const giveUp = (why: string): void => {
        reject(new Error(why));
        request.destroy();
      };
      const allow = (ms: number, what: string): void => {
        clearTimeout(timer);
        timer = setTimeout(giveUp, ms, `no ${what} within ${ms} ms`);
      };
      allow(connectTimeoutMs, "connection");
      request.on("socket", (socket) => socket.once("connect", () => allow(readTimeoutMs, "answer")));
      request.on("error", reject);
      request.on("response", (response) => {
        const chunks: Buffer[] = [];
        let receivedBytes = 0;
        response.on("data", (chunk: Buffer) => {
          receivedBytes += chunk.length;
          if (receivedBytes > MAX_REPLY_BYTES) giveUp("its answer is larger than 16 MiB");
          else chunks.push(chunk);
        });
        response.on("error", reject);
        response.on("end", () =>
          resolve({ status: response.statusCode!, headers: response.headers, body: parseBody(chunks) }),
        );
      });
    }).finally(() => clearTimeout(timer));
  }
}

function parseBody(chunks: Buffer[]): Reply["body"] {
  const body = parseJson(Buffer.concat(chunks).toString());
  if (Array.isArray(body)) return { items: body };
  return isJsonObject(body) ? body : {};
}

/** The header holds seconds or a date. Zero or less if there is nothing to wait for. */
function retryAfterMs({ headers }: Reply): number {
  const text = headers["retry-after"] ?? "";
  // A date is by the server's clock, so it is measured against that.
  const nowMs = Date.parse(headers.date ?? "") || Date.now();
  const waitMs = /^\d+$/.test(text) ? 1000 * Number(text) : Date.parse(text) - nowMs;
  return Math.min(waitMs || 0, MAX_RETRY_AFTER_MS);
}
