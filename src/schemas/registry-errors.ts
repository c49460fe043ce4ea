/** Says what a Schema Registry's refusal, or a failure to reach it, means. */
import { Failure, messageOf } from "../core/failure.js";
import { findTlsFault, type TlsFault } from "../core/tls-fault.js";

/** Who was asked. */
export interface Asked {
  /** The instance's URL, as configured. */
  url: string;
  /** Whether the request brought credentials. */
  hasCredentials: boolean;
  /** Whether those were a bearer token. */
  hasToken: boolean;
  /** The origin that a redirect led to, if it is another. */
  redirectedTo?: string;
}

const TRANSIENT_STATUSES = new Set([408, 425, 429]);

const TLS_REMEDIES: Record<TlsFault["kind"], string> = {
  untrusted: "Name its CA in schema.registry.ssl.truststore.location.",
  misnamed: "Put a name from the certificate in schema.registry.url.",
  unfit: "Have it renewed, or check this machine's clock.",
  "client-refused": "Check schema.registry.ssl.keystore.location.",
  "no-agreement": "Check that it speaks TLS 1.2 or later, and whether it wants a client certificate.",
};

const ELSEWHERE =
  "Credentials do not follow a redirect to another origin. If that is the registry, put it in schema.registry.url.";

export function isTransient(status: number): boolean {
  return status >= 500 || TRANSIENT_STATUSES.has(status);
}

function nameOf({ url, redirectedTo }: Asked): string {
  return redirectedTo === undefined ? url : `${url}, which redirects to ${redirectedTo},`;
}

/**
 * `wanted` is what was asked for, such as `the subject Order`. The reply's own text is left out: a proxy's error
 * page may repeat the request's headers.
 */
export function explainStatus(asked: Asked, status: number, wanted: string): Failure {
  const where = `The Schema Registry at ${nameOf(asked)}`;
  if (isTransient(status)) return new Failure("outage", `${where} answers HTTP ${status}.`);
  if (status !== 401 && status !== 403) {
    const hint = status === 404 ? " Apicurio's ends in /apis/ccompat/v6 or v7." : "";
    return new Failure(
      "mistake",
      `${nameOf(asked)} does not answer as a Schema Registry does (HTTP ${status}). Check schema.registry.url.${hint}`,
    );
  }
  if (asked.redirectedTo !== undefined)
    return new Failure("mistake", `${where} requires authentication (HTTP ${status}). ${ELSEWHERE}`);
  const keys = asked.hasToken ? "the bearer.auth keys" : "basic.auth.user.info";
  if (status === 403) {
    return new Failure(
      "mistake",
      `${where} denies access to ${wanted} (HTTP 403). Grant read access, or check ${keys}.`,
    );
  }
  const problem = asked.hasCredentials
    ? `refused the ${asked.hasToken ? "token" : "credentials"}`
    : "requires authentication";
  return new Failure("mistake", `${where} ${problem} (HTTP 401). Check ${keys}.`);
}

export function explainRetryAfter(asked: Asked, status: number, waitMs: number): Failure {
  return new Failure(
    "outage",
    `The Schema Registry at ${nameOf(asked)} answers HTTP ${status} with Retry-After, and is not asked again for ${Math.ceil(waitMs / 1000)} s.`,
  );
}

export function explainRedirect({ url }: Asked, problem: string): Failure {
  return new Failure("mistake", `${url} redirects ${problem}. Check schema.registry.url.`);
}

export function explainError(asked: Asked, error: unknown): Failure {
  const where = `The Schema Registry at ${nameOf(asked)}`;
  const fault = findTlsFault(error);
  if (fault) {
    const lacksOurs = asked.redirectedTo !== undefined && fault.kind === "client-refused";
    const remedy = lacksOurs ? ELSEWHERE : TLS_REMEDIES[fault.kind];
    return new Failure("mistake", `${where} ${fault.description}. ${remedy}`);
  }
  if (/wrong version number|packet length too long/.test(messageOf(error))) {
    return new Failure("mistake", `${where} does not speak TLS. Begin schema.registry.url with http://.`);
  }
  return new Failure(
    "outage",
    `${where} cannot be reached: ${messageOf(error).trim()}. If it is up, check schema.registry.url.`,
  );
}
