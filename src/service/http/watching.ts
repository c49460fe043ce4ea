/** `/metrics` and `/ui`. */
import { readFile } from "node:fs/promises";
import type { FastifyInstance } from "fastify";
import { inPackage } from "../../core/package-files.js";
import { type Connector, type ConnectorView, Refusal } from "../connectors.js";
import { METRICS_TYPE, metricsOf, type NodeState } from "../metrics.js";
import { overviewOf } from "../overview.js";

const PAGE_FOLDER = inPackage("page/");

const PAGE_FILES: [route: string, file: string, type: string][] = [
  ["/ui", "index.html", "text/html"],
  ["/ui/page.css", "page.css", "text/css"],
  ["/ui/page.js", "page.js", "text/javascript"],
  ["/ui/connector.js", "connector.js", "text/javascript"],
  ["/ui/dom.js", "dom.js", "text/javascript"],
  ["/ui/format.js", "format.js", "text/javascript"],
  ["/ui/plot.js", "plot.js", "text/javascript"],
  ["/ui/history.js", "history.js", "text/javascript"],
  ["/ui/icon.svg", "icon.svg", "image/svg+xml"],
];

/** Trusted Types without a policy: the browser refuses to parse any string as markup. */
const PAGE_POLICY = [
  "default-src 'none'",
  ...["script", "style", "img", "connect"].map((kind) => `${kind}-src 'self'`),
  ...["base-uri", "form-action", "frame-ancestors", "trusted-types"].map((name) => `${name} 'none'`),
  "require-trusted-types-for 'script'",
].join("; ");

export function addWatchingRoutes(app: FastifyInstance, view: ConnectorView, workerId: string): void {
  // A node that cannot list its connectors is one that its operator most wants to see.
  const listed = (): Promise<Connector[]> =>
    view.list().catch((error: unknown) => {
      if (error instanceof Refusal) return [];
      throw error;
    });
  const node = (): NodeState => ({ workerId, healthProblem: view.healthProblem(), nodes: view.nodes() });

  app.get("/metrics", async (_, reply) => {
    const [connectors, own, all] = await Promise.all([
      listed(),
      view.figures("node"),
      view.figures("cluster"),
    ]);
    return reply.type(METRICS_TYPE).send(await metricsOf(node(), connectors, { own, all }, view.lags()));
  });

  app.get("/ui/overview", async () => {
    const [connectors, figures] = await Promise.all([listed(), view.figures("cluster")]);
    return overviewOf(node(), connectors, figures, view.lagSummaries());
  });

  for (const [route, file, type] of PAGE_FILES) {
    app.get(route, async ({ url }, reply) => {
      // The page's links are relative, so that it also works under a proxy's prefix.
      if (route === "/ui" && /^[^?]*\/(\?|$)/.test(url)) return reply.redirect("../ui");
      reply.type(`${type}; charset=utf-8`).header("content-security-policy", PAGE_POLICY);
      return readFile(new URL(file, PAGE_FOLDER));
    });
  }
}
