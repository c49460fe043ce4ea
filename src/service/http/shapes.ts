/** Kafka Connect's JSON: what its requests hold, and what its replies look like. */
import type { RestSettings } from "../../config/rest.js";
import { version } from "../../core/version.js";
import { isJsonObject } from "../../json/values.js";
import {
  type Condition,
  type Connector,
  type ConnectorOffset,
  type ConnectorView,
  type RawConfig,
  Refusal,
} from "../connectors.js";
import { shownConfig } from "./masks.js";

export interface Named {
  Params: { name: string; task: string };
  Querystring: Record<string, string | string[] | undefined>;
}

export async function findConnector(view: ConnectorView, name: string, missing?: string): Promise<Connector> {
  const connector = (await view.list()).find((each) => each.name === name);
  if (connector) return connector;
  throw new Refusal(404, missing ?? `Connector ${name} not found`);
}

export function taskIn({ tasks }: Connector, id: string, missing: string): Connector["tasks"][number] {
  const task = tasks.find((each) => String(each.id) === id);
  if (task) return task;
  throw new Refusal(404, missing);
}

export function infoOf({ name, config, tasks, kind }: Connector, rest: RestSettings): object {
  return {
    name,
    config: shownConfig(config, rest),
    tasks: tasks.map(({ id }) => ({ connector: name, task: id })),
    type: kind,
  };
}

/** A task that is retrying is RUNNING, as in Connect. Its reason goes where Connect's tools look for one. */
export function conditionOf({ state, workerId, trace, trouble, throttling }: Condition): object {
  const hindrance = trouble ? `Retrying: ${trouble}` : throttling && `Throttled: ${throttling}`;
  return { state, worker_id: workerId, trace: trace ?? hindrance, version };
}

export function statusOf({ name, condition, tasks, kind }: Connector): object {
  return {
    name,
    connector: conditionOf(condition),
    tasks: tasks.map((task) => ({ id: task.id, ...conditionOf(task) })),
    type: kind,
  };
}

export function objectIn(value: unknown, what: string): Record<string, unknown> {
  if (isJsonObject(value)) return value;
  throw new Refusal(400, `${what} must be a JSON object.`);
}

const WRAPPED_CONFIG =
  'Send the connector\'s keys alone, without {"name": …, "config": {…}} around them. Only POST /connectors takes that form.';

/** Lays a request's keys over `base`, and removes those that are null. Numbers and booleans become text. */
export function configIn(value: unknown, base: RawConfig = {}): RawConfig {
  const config = new Map(Object.entries(base));
  for (const [typed, member] of Object.entries(objectIn(value, "A connector's config"))) {
    // The reader trims a key, so an untrimmed one would count without being masked.
    const key = typed.trim();
    if (member === null) config.delete(key);
    else if (typeof member === "string") config.set(key, member);
    else if (typeof member === "boolean") config.set(key, String(member));
    else if (typeof member === "number" && Math.abs(member) <= Number.MAX_SAFE_INTEGER)
      config.set(key, String(member));
    else if (key === "config" && isJsonObject(member)) throw new Refusal(400, WRAPPED_CONFIG);
    else throw new Refusal(400, `The value of ${key} must be a string. Write a list as one, "a,b".`);
  }
  return Object.fromEntries(config);
}

export function offsetsIn(body: unknown): ConnectorOffset[] {
  const { offsets } = objectIn(body, "The body");
  if (!Array.isArray(offsets) || offsets.length === 0) {
    throw new Refusal(400, "Partitions / offsets need to be provided for an alter offsets request");
  }
  return offsets.map((item) => {
    const { partition, offset = null } = objectIn(item, "Each of the offsets");
    return {
      partition: objectIn(partition, "A partition"),
      offset: offset === null ? null : objectIn(offset, "An offset"),
    };
  });
}
