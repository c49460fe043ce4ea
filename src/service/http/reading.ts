/** Connect's routes that change nothing. */
import type { FastifyInstance } from "fastify";
import type { RestSettings } from "../../config/rest.js";
import { version } from "../../core/version.js";
import type { ConnectorView } from "../connectors.js";
import { shownConfig } from "./masks.js";
import { conditionOf, findConnector, infoOf, type Named, statusOf, taskIn } from "./shapes.js";

/** Tools such as kcctl tell from its first two numbers which routes there are. So Connect's version comes first. */
const API_VERSION = `4.3.1-penstock-${version}`;

export function addReadingRoutes(app: FastifyInstance, view: ConnectorView, rest: RestSettings): void {
  app.get("/", async () => ({
    version: API_VERSION,
    commit: "unknown",
    kafka_cluster_id: await view.clusterId(),
  }));

  app.get("/health", (_, reply) => {
    const message = view.healthProblem();
    return message === undefined
      ? { status: "healthy", message: "Worker has completed startup and is ready to handle requests." }
      : reply.code(503).send({ status: "unhealthy", message });
  });

  app.get<Named>("/connectors", async ({ query: { expand } }) => {
    const connectors = await view.list();
    if (expand === undefined) return connectors.map(({ name }) => name);
    const parts = [expand].flat();
    return Object.fromEntries(
      connectors.map((connector) => [
        connector.name,
        {
          status: parts.includes("status") ? statusOf(connector) : undefined,
          info: parts.includes("info") ? infoOf(connector, rest) : undefined,
        },
      ]),
    );
  });

  app.get<Named>("/connectors/:name", async ({ params }) =>
    infoOf(await findConnector(view, params.name), rest),
  );

  app.get<Named>("/connectors/:name/config", async ({ params }) =>
    shownConfig((await findConnector(view, params.name)).config, rest),
  );

  app.get<Named>("/connectors/:name/status", async ({ params: { name } }) =>
    statusOf(await findConnector(view, name, `No status found for connector ${name}`)),
  );

  app.get<Named>("/connectors/:name/tasks", async ({ params: { name } }) => {
    const { tasks, config } = await findConnector(view, name);
    const shown = shownConfig(config, rest);
    return tasks.map(({ id }) => ({ id: { connector: name, task: id }, config: shown }));
  });

  app.get<Named>("/connectors/:name/tasks/:task/status", async ({ params: { name, task } }) => {
    const missing = `No status found for task ${name}-${task}`;
    const found = taskIn(await findConnector(view, name, missing), task, missing);
    return { id: found.id, ...conditionOf(found) };
  });

  app.get<Named>("/connectors/:name/offsets", async ({ params: { name } }) => {
    await findConnector(view, name);
    return { offsets: await view.offsets(name) };
  });

  // As in Connect, a connector that does not exist has used no topics.
  app.get<Named>("/connectors/:name/topics", async ({ params: { name } }) => {
    const exists = (await view.list()).some((each) => each.name === name);
    return { [name]: { topics: exists ? await view.topics(name) : [] } };
  });
}
