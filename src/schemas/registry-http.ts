/** Asks a Schema Registry's instances in turn, and says what a failure means. It only ever reads. */
import http from "node:http";
import https from "node:https";
import { clientOptions } from "../config/kafka-tls.js";
import type { RegistrySettings } from "../config/registry.js";
import { Failure, messageOf } from "../core/failure.js";
import { findTlsFault, type TlsFault } from "../core/tls-fault.js";
import { isJsonObject, parseJson } from "../json/values.js";

type Server = RegistrySettings["servers"][number];

export interface Reply {
  status: number;
  /** Empty unless the reply is a JSON object. */
  body: Record<string, unknown>;
}

const MAX_REPLY_BYTES = 16 << 20;
const ACCEPT = "application/vnd.schemaregistry.v1+json, application/json";
const PASSING_STATUSES = new Set([408, 425, 429]);

const TLS_REMEDIES: Record<TlsFault["kind"], string> = {
  untrusted: "Name its CA in schema.registry.ssl.truststore.location.",
  misnamed: "Put a name from the certificate in schema.registry.url.",
  unfit: "Have it renewed, or check this machine's clock.",
  "client-refused": "Check schema.registry.ssl.keystore.location.",
  "no-agreement": "Check that it speaks TLS 1.2 or later, and whether it wants a client certificate.",
};

export class RegistryHttp {
  /** The instance that last answered. */
  private preferred = 0;

  constructor(private readonly settings: RegistrySettings) {}

  /** The first reply that `isAnswer` accepts. Throws Failure if no instance gives one. */
  async get(path: string, isAnswer: (reply: Reply) => boolean): Promise<Reply> {
    const { servers } = this.settings;
    const failures: Failure[] = [];
    for (let tried = 0, first = this.preferred; tried < servers.length; tried++) {
      const index = (first + tried) % servers.length;
      const server = servers[index]!;
      try {
        const reply = await this.request(server, path);
        if (isAnswer(reply)) {
          this.preferred = index;
          return reply;
        }
        failures.push(explainStatus(server, reply.status));
      } catch (error) {
        failures.push(explainError(server, error));
      }
    }
    const kind = failures.some((failure) => failure.kind === "mistake") ? "mistake" : "outage";
    throw new Failure(kind, failures.map(({ message }) => message).join(" "));
  }

  private request({ url, login }: Server, path: string): Promise<Reply> {
    const { connectTimeoutMs, readTimeoutMs, tls } = this.settings;
    const options: https.RequestOptions = {
      // Look-ups are rare, and a kept connection is one that may have died since.
      agent: false,
      auth: login,
      headers: { accept: ACCEPT },
      ...clientOptions(tls),
    };
    let timer: NodeJS.Timeout | undefined;
    return new Promise<Reply>((resolve, reject) => {
      const request = (url.startsWith("https:") ? https : http).get(url + path, options);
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
        response.on("end", () => resolve({ status: response.statusCode!, body: parseBody(chunks) }));
      });
    }).finally(() => clearTimeout(timer));
  }
}

function parseBody(chunks: Buffer[]): Reply["body"] {
  const body = parseJson(Buffer.concat(chunks).toString());
  return isJsonObject(body) ? body : {};
}

/** The reply's own text is left out: a proxy's error page may repeat the request's headers. */
function explainStatus({ url, login }: Server, status: number): Failure {
  const where = `The Schema Registry at ${url}`;
  if (status >= 500 || PASSING_STATUSES.has(status))
    return new Failure("outage", `${where} answers HTTP ${status}.`);
  if (status !== 401 && status !== 403) {
    return new Failure(
      "mistake",
      `${url} does not answer as a Schema Registry does (HTTP ${status}). Check schema.registry.url.`,
    );
  }
  const problem =
    login === undefined ? "wants a login" : "refused the login, or its right to read this schema";
  return new Failure("mistake", `${where} ${problem} (HTTP ${status}). Check basic.auth.user.info.`);
}

function explainError({ url }: Server, error: unknown): Failure {
  const where = `The Schema Registry at ${url}`;
  const fault = findTlsFault(error);
  if (fault) return new Failure("mistake", `${where} ${fault.description}. ${TLS_REMEDIES[fault.kind]}`);
  if (/wrong version number|packet length too long/.test(messageOf(error))) {
    return new Failure("mistake", `${where} does not speak TLS. Begin schema.registry.url with http://.`);
  }
  return new Failure(
    "outage",
    `${where} cannot be reached: ${messageOf(error).trim()}. If it is up, check schema.registry.url.`,
  );
}
