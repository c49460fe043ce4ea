/** Connect's routes that change something. */
import type { FastifyInstance, FastifyReply } from "fastify";
import type { WorkerConfig } from "../../config/worker.js";
import {
  type Condition,
  type ConnectorView,
  type RawConfig,
  Refusal,
  type TargetState,
} from "../connectors.js";
import type { ControlFor } from "./audit.js";
import { shownConfig } from "./masks.js";
import { examine } from "./plugins.js";
import {
  configIn,
  findConnector,
  infoOf,
  type Named,
  objectIn,
  offsetsIn,
  statusOf,
  taskIn,
} from "./shapes.js";

const TARGETS = { pause: "PAUSED", resume: "RUNNING", stop: "STOPPED" } as const;

function initialStateIn(value: unknown): TargetState | undefined {
  if (value === undefined || value === null) return undefined;
  const word = typeof value === "string" ? value.toUpperCase() : "";
  const state = Object.values(TARGETS).find((each) => each === word);
  if (state) return state;
  throw new Refusal(400, "initial_state must be RUNNING, PAUSED or STOPPED.");
}

function markCreated(reply: FastifyReply, name: string): void {
  const { protocol, host } = reply.request;
  reply.code(201).header("location", `${protocol}://${host}/connectors/${encodeURIComponent(name)}`);
}

export function addConfigRoutes(
  app: FastifyInstance,
  { view, controlFor, worker }: { view: ConnectorView; controlFor: ControlFor; worker: WorkerConfig },
): void {
  function accept(name: string, sent: RawConfig, stored: RawConfig | undefined): RawConfig {
    if ((sent.name?.trim() ?? name) !== name) {
      throw new Refusal(
        400,
        `Connector name configuration (${sent.name}) doesn't match connector name in the URL (${name})`,
      );
    }
    // No URL could reach such a connector again, and a name is a key that the reader fills in.
    if (/^\.\.?$|\$\{/.test(name) || !name.isWellFormed()) {
      throw new Refusal(400, "A connector's name cannot be . or .., or hold ${ or half a character.");
    }
    const { config, errors } = examine({ ...sent, name }, stored, worker);
    if (errors.length === 0) return config;
    throw new Refusal(
      400,
      [
        `Connector configuration is invalid and contains the following ${errors.length} error(s):`,
        ...errors.map(([key, message]) => `${key}: ${message}`),
        "You can also find the above list of errors at the endpoint `/connector-plugins/{connectorType}/config/validate`",
      ].join("\n"),
    );
  }

  app.post("/connectors", async ({ body }, reply) => {
    const request = objectIn(body, "The body");
    if (request.config === undefined)
      throw new Refusal(
        400,
        'A connector\'s config must be a JSON object. Send {"name": …, "config": {…}}, or PUT the keys alone to /connectors/NAME/config.',
      );
    const sent = configIn(request.config);
    const given = request.name ?? "";
    if (typeof given !== "string") throw new Refusal(400, "The name must be a string.");
    const name = given.trim();
    const create = (stored: RawConfig | undefined): RawConfig => {
      const config = accept(name, sent, stored);
      if (stored) throw new Refusal(409, `Connector ${name} already exists`);
      return config;
    };
    await controlFor(reply.request).configure(name, create, initialStateIn(request.initial_state));
    markCreated(reply, name);
    return infoOf(await findConnector(view, name), worker.rest);
  });

  app.put<Named>("/connectors/:name/config", async ({ params, body }, reply) => {
    const [name, sent] = [params.name.trim(), configIn(body)];
    let isNew = false;
    await controlFor(reply.request).configure(name, (stored) => {
      isNew = !stored;
      return accept(name, sent, stored);
    });
    if (isNew) markCreated(reply, name);
    return infoOf(await findConnector(view, name), worker.rest);
  });

  app.patch<Named>("/connectors/:name/config", async ({ params: { name }, body }, reply) => {
    await controlFor(reply.request).configure(name, (stored) => {
      if (!stored) throw new Refusal(404, `Connector ${name} not found`);
      // Over the masks, so that a secret which the patch leaves out is kept on the same terms as in a PUT.
      return accept(name, configIn(body, shownConfig(stored, worker.rest)), stored);
    });
    return infoOf(await findConnector(view, name), worker.rest);
  });

  app.delete<Named>("/connectors/:name", async ({ params: { name } }, reply) => {
    await findConnector(view, name);
    await controlFor(reply.request).remove(name);
    return reply.code(204).send();
  });
}

export function addStateRoutes(app: FastifyInstance, view: ConnectorView, controlFor: ControlFor): void {
  for (const [verb, state] of Object.entries(TARGETS)) {
    app.put<Named>(`/connectors/:name/${verb}`, async ({ params: { name } }, reply) => {
      await findConnector(view, name, `Unknown connector ${name}`);
      await controlFor(reply.request).setTarget(name, state);
      return reply.code(state === "STOPPED" ? 204 : 202).send();
    });
  }

  app.post<Named>("/connectors/:name/restart", async ({ params: { name }, query }, reply) => {
    const [includeTasks, onlyFailed] = [query.includeTasks, query.onlyFailed].map((flag) =>
      /^true$/i.test(String(flag)),
    );
    const connector = await findConnector(view, name, `Unknown connector: ${name}`);
    const isDue = ({ state }: Condition): boolean => !onlyFailed || state === "FAILED";
    const tasks = includeTasks ? connector.tasks.filter(isDue).map(({ id }) => id) : [];
    const itself = isDue(connector.condition);
    if (itself || tasks.length > 0)
      await controlFor(reply.request).restart(name, { connector: itself, tasks });
    if (!includeTasks && !onlyFailed) return reply.code(204).send();

    const planned = <T extends Condition>(each: T, restarts: boolean): T =>
      restarts
        ? { ...each, state: "RESTARTING", trace: undefined, trouble: undefined, throttling: undefined }
        : each;
    return reply.code(202).send(
      statusOf({
        ...connector,
        condition: planned(connector.condition, itself),
        tasks: connector.tasks.map((task) => planned(task, tasks.includes(task.id))),
      }),
    );
  });

  app.post<Named>("/connectors/:name/tasks/:task/restart", async ({ params: { name, task } }, reply) => {
    const connector = await findConnector(view, name, `Unknown connector: ${name}`);
    const { id } = taskIn(connector, task, `Unknown task: ${name}-${task}`);
    await controlFor(reply.request).restart(name, { connector: false, tasks: [id] });
    return reply.code(204).send();
  });

  app.patch<Named>("/connectors/:name/offsets", async ({ params: { name }, body }, reply) => {
    const offsets = offsetsIn(body);
    await findConnector(view, name);
    await controlFor(reply.request).alterOffsets(name, offsets);
    return { message: "The offsets for this connector have been altered successfully" };
  });

  app.delete<Named>("/connectors/:name/offsets", async ({ params: { name } }, reply) => {
    await findConnector(view, name);
    await controlFor(reply.request).alterOffsets(name);
    return { message: "The offsets for this connector have been reset successfully" };
  });

  app.put<Named>("/connectors/:name/topics/reset", async ({ params: { name } }, reply) => {
    if ((await view.list()).some((each) => each.name === name))
      await controlFor(reply.request).resetTopics(name);
    return reply.code(202).send();
  });
}
