/** What every request must pass before a route sees it. */
import { createHash, timingSafeEqual } from "node:crypto";
import { isIP } from "node:net";
import type { FastifyReply, FastifyRequest } from "fastify";
import { parseAddress } from "../../config/reading/address.js";
import type { RestSettings } from "../../config/rest.js";
import { Refusal } from "../connectors.js";

const digest = (text: string | Buffer): Buffer => createHash("sha256").update(text).digest();

/** Whoever owns any other name can point it at this machine, and so give their page this origin. */
function isOwnHost(header: string | undefined, rest: RestSettings): boolean {
  // Only HTTP/1.0 may leave it out, and no browser does.
  if (header === undefined) return true;
  const host = parseAddress(header)?.host.toLowerCase().replace(/\.$/, "") ?? "";
  return isIP(host) !== 0 || host === "localhost" || rest.hostNames.includes(host);
}

/** Returns whether the page's origin is another one, which the worker allows. */
function checkOrigin({ headers, method, routeOptions }: FastifyRequest, rest: RestSettings): boolean {
  const { origin, host, "sec-fetch-site": site = "none" } = headers;
  const reads = method === "GET" || method === "HEAD";
  if (origin !== undefined && rest.origins.includes(origin)) {
    if (method === "OPTIONS" || rest.originMethods.includes(method)) return true;
    throw new Refusal(
      403,
      `Pages of this origin may not use ${method}. Add it to access.control.allow.methods.`,
    );
  }
  const isOwnOrigin = origin === undefined || origin.replace(/^https?:\/\//, "") === host;
  const isOwnSite = site === "none" || site === "same-origin";
  const followsLink = reads && headers["sec-fetch-dest"] === "document" && routeOptions.url === "/ui";
  if (isOwnOrigin && (isOwnSite || followsLink) && (origin === undefined || reads || isOwnHost(host, rest))) {
    return false;
  }
  throw new Refusal(
    403,
    "A page of another origin may not call this API. Name it in access.control.allow.origin.",
  );
}

function authenticate(request: FastifyRequest, reply: FastifyReply, users: Buffer[]): void {
  const encoded = /^Basic +(\S+)$/i.exec(request.headers.authorization ?? "")?.[1] ?? "";
  const given = digest(Buffer.from(encoded, "base64"));
  // Digests have one length, and all are compared, so the time tells nothing.
  if (users.filter((user) => timingSafeEqual(user, given)).length > 0) return;
  reply.header("www-authenticate", 'Basic realm="Penstock", charset="UTF-8"');
  throw new Refusal(401, "Use HTTP basic authentication, as a user of rest.basic.auth.users.");
}

export function guard(rest: RestSettings, onLoopback: boolean) {
  const users = rest.users.map(digest);
  return async (request: FastifyRequest, reply: FastifyReply): Promise<unknown> => {
    reply.headers({ "x-content-type-options": "nosniff", "cache-control": "no-store" });
    if ((onLoopback || rest.hostNamesOnly) && !isOwnHost(request.headers.host, rest)) {
      throw new Refusal(
        403,
        "The request names a host that is not this node's. Add it to rest.allowed.hosts.",
      );
    }
    if (checkOrigin(request, rest)) {
      reply.headers({
        "access-control-allow-origin": request.headers.origin,
        "access-control-allow-methods": rest.originMethods.join(","),
        "access-control-allow-headers": "authorization,content-type",
      });
      // A browser asks this without credentials.
      if (request.method === "OPTIONS") return reply.code(204).send();
    }
    if (users.length > 0) authenticate(request, reply, users);
    return undefined;
  };
}
