/** Serves the routes on each of the worker's listeners. Importing it loads Fastify, so do that only to serve. */
import { once } from "node:events";
import { createServer, type Server, STATUS_CODES } from "node:http";
import { createServer as createSecureServer } from "node:https";
import Fastify, { type FastifyInstance, type FastifyReply, type HTTPMethods } from "fastify";
import { isLoopback, joinAddress } from "../../config/reading/address.js";
import type { Listener, RestSettings } from "../../config/rest.js";
import type { WorkerConfig } from "../../config/worker.js";
import { Failure, messageOf } from "../../core/failure.js";
import type { Log } from "../../core/log.js";
import { type ConnectorControl, type ConnectorView, Refusal } from "../connectors.js";
import { audited } from "./audit.js";
import { addConfigRoutes, addStateRoutes } from "./changing.js";
import { guard } from "./guards.js";
import { addPluginRoutes, addValidationRoute } from "./plugins.js";
import { addReadingRoutes } from "./reading.js";
import { addWatchingRoutes } from "./watching.js";

export interface Service {
  worker: WorkerConfig;
  log: Log;
  view: ConnectorView;
  /** Without it, the routes only read. */
  control?: ConnectorControl;
}

const METHODS: HTTPMethods[] = ["GET", "POST", "PUT", "PATCH", "DELETE"];
const TIMEOUTS = { headersTimeout: 30_000, requestTimeout: 60_000, keepAliveTimeout: 75_000 };
/** How long a request that is under way may hold up the end. */
const CLOSE_GRACE_MS = 2000;
/** Node's limit on a request's head is then the only one on a connector's name. */
const MAX_NAME_CHARACTERS = 16_384;

/** Throws a Failure if a listener cannot be opened. */
export async function serveHttp(service: Service): Promise<{ close: () => Promise<void> }> {
  const servers: Server[] = [];
  const close = async (): Promise<void> => void (await Promise.all(servers.map(closeServer)));
  try {
    for (const listener of service.worker.rest.listeners) servers.push(await listen(listener, service));
  } catch (error) {
    await close();
    throw error;
  }
  return { close };
}

async function closeServer(server: Server): Promise<void> {
  const timer = setTimeout(() => server.closeAllConnections(), CLOSE_GRACE_MS);
  await once(server.close(), "close");
  clearTimeout(timer);
}

async function listen(listener: Listener, service: Service): Promise<Server> {
  const { secure, host, port } = listener;
  const { rest } = service.worker;
  const onLoopback = host !== undefined && isLoopback(host);
  const app = await createApp(service, onLoopback);
  const route = app.routing.bind(app);
  const server = secure
    ? createSecureServer({ ...TIMEOUTS, ...rest.tls }, route)
    : createServer(TIMEOUTS, route);
  const url = `${secure ? "https" : "http"}://${joinAddress(host ?? "0.0.0.0", port)}`;
  try {
    // Node would take only one of the addresses of localhost, and not always the same.
    await once(server.listen(port, /^localhost$/i.test(host ?? "") ? "127.0.0.1" : host), "listening");
  } catch (error) {
    throw new Failure(
      "mistake",
      `Cannot listen on ${url}: ${messageOf(error)}. Change rest.port or listeners.`,
    );
  }
  server.on("error", (error) => service.log.warn(`${url} cannot accept a connection: ${messageOf(error)}.`));
  service.log.info({ url }, `Listening on ${url}. The status page is at /ui.`);
  const warning = exposureOf(listener, rest);
  if (warning) service.log.warn(`${url} ${warning}`);
  return server;
}

/** What a listener lacks that other machines can reach. */
export function exposureOf({ host, secure }: Listener, { users, tls }: RestSettings): string | undefined {
  const authenticates = users.length > 0 || (secure && tls?.requestCert);
  if ((host !== undefined && isLoopback(host)) || (secure && authenticates)) return undefined;
  const lacks = [!authenticates && "authentication", !secure && "TLS"].filter(Boolean);
  const remedies = [!authenticates && "set rest.basic.auth.users", !secure && "use https in listeners"];
  return `is open to other machines without ${lacks.join(" or ")}. To close it, ${remedies.filter(Boolean).join(" and ")}.`;
}

function sendError(reply: FastifyReply, status: number, message: string): void {
  reply.code(status).type("application/json").send({ error_code: status, message });
}

async function createApp(service: Service, onLoopback: boolean): Promise<FastifyInstance> {
  const { worker, view, control, log } = service;
  const { maxBodyBytes } = worker.rest;
  const app = Fastify({
    bodyLimit: maxBodyBytes,
    routerOptions: {
      ignoreTrailingSlash: true,
      ignoreDuplicateSlashes: true,
      maxParamLength: MAX_NAME_CHARACTERS,
    },
    frameworkErrors: (_error, _request, reply) =>
      sendError(reply, 400, "The URL is not valid. Write % as %25."),
  });
  app.addHook("onRequest", guard(worker.rest, onLoopback));
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", { parseAs: "string" }, (request, text, done) => {
    try {
      done(null, parseBody(request.headers["content-type"], String(text)));
    } catch (error) {
      done(error as Error);
    }
  });

  app.setErrorHandler((error: Error & { statusCode?: number }, { method, routeOptions }, reply) => {
    if (error instanceof Refusal) return sendError(reply, error.status, error.message);
    if (error instanceof Failure) return sendError(reply, 500, error.message);
    const { statusCode = 500 } = error;
    if (statusCode === 413)
      return sendError(reply, 413, `The body exceeds rest.max.body.bytes, ${maxBodyBytes}.`);
    if (statusCode < 500)
      return sendError(reply, statusCode, `HTTP ${statusCode} ${STATUS_CODES[statusCode]}`);
    log.error(`${method} ${routeOptions.url} failed: ${error.stack}`);
    sendError(reply, 500, "The request failed. The worker's log says why.");
  });
  app.setNotFoundHandler(({ method, url }, reply) => {
    const allowed = METHODS.filter((each) => app.findRoute({ method: each, url: url.split("?")[0]! }));
    if (!control && method !== "GET" && method !== "HEAD") {
      const message = "penstock run takes its connectors from files. Use penstock serve to change them here.";
      return sendError(reply.header("allow", "GET, HEAD"), 405, message);
    }
    if (allowed.length === 0) return sendError(reply, 404, "HTTP 404 Not Found");
    sendError(reply.header("allow", allowed.join(", ")), 405, "HTTP 405 Method Not Allowed");
  });

  addReadingRoutes(app, view, worker.rest);
  addPluginRoutes(app);
  addWatchingRoutes(app, view, worker.rest.workerId);
  if (control) {
    addValidationRoute(app, view, worker);
    const controlFor = audited(control, worker.rest, log);
    addConfigRoutes(app, { view, controlFor, worker });
    addStateRoutes(app, view, controlFor);
  }
  await app.ready();
  return app;
}

/** Scripts send any type with an empty body. One that is not empty must be JSON, which no HTML form can send. */
function parseBody(type = "", text: string): unknown {
  if (text === "") return undefined;
  if (!/^application\/json\s*(;|$)/i.test(type)) {
    throw new Refusal(415, "HTTP 415 Unsupported Media Type. Send Content-Type: application/json.");
  }
  try {
    return JSON.parse(text.replace(/^\uFEFF/, ""));
  } catch (error) {
    // The parser's own words quote the body, and so perhaps a password.
    const position = / at position \d+/.exec(messageOf(error))?.[0] ?? "";
    throw new Refusal(400, `The body is not valid JSON${position}.`);
  }
}
