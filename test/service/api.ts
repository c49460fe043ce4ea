// The real server in this process, in front of a node that keeps its connectors in memory and runs nothing.
import assert from "node:assert/strict";
import { type IncomingHttpHeaders, request as plainRequest } from "node:http";
import { request as secureRequest, type RequestOptions } from "node:https";
import { text } from "node:stream/consumers";
import type { TestContext } from "node:test";
import pino from "pino";
import { freePort } from "../../dev/servers/server.js";
import { zeroCounters } from "../../src/actors/task.js";
import { loadWorker } from "../../src/config/load.js";
import type {
  Connector,
  ConnectorControl,
  ConnectorOffset,
  ConnectorView,
  TaskFigures,
} from "../../src/service/connectors.js";
import { type SinkLag, summaryOf } from "../../src/service/lag/figures.js";
import { serveHttp } from "../../src/service/http/server.js";
import { cleanUp } from "../support/fixtures.js";
import { writeProperties } from "../support/penstock.js";

export const MASK = "********";
export const WORKER_ID = "node-a:8083";

export const SINK = {
  "connector.class": "PostgresSink",
  topics: "events",
  "db.database": "shop",
  "db.username": "loader",
  "db.table": "events",
  "db.columns": "id",
  "db.json.parse": "/@id",
};

export function figures(connector: string, changes: Partial<TaskFigures> = {}): TaskFigures {
  const idle = {
    hasStarted: true,
    caughtUp: false,
    trouble: undefined,
    recentErrors: [],
    partitions: [],
    tables: [],
    files: [],
  };
  return {
    ...idle,
    connector,
    id: 0,
    workerId: WORKER_ID,
    takenMs: Date.now(),
    counters: zeroCounters(),
    ...changes,
  };
}

export function sinkLag(connector: string, changes: Partial<SinkLag> = {}): SinkLag {
  return { connector, readMs: Date.now(), failure: undefined, growth: undefined, partitions: [], ...changes };
}

export function connector(name: string, changes: Partial<Connector> = {}): Connector {
  const condition = { state: "RUNNING", workerId: WORKER_ID } as const;
  return { name, kind: "sink", config: {}, condition, tasks: [{ id: 0, ...condition }], ...changes };
}

function createNode() {
  const state = {
    connectors: new Map<string, Connector>(),
    offsets: [] as ConnectorOffset[],
    figures: (): TaskFigures[] => [],
    lags: (): SinkLag[] => [],
    nodes: [WORKER_ID],
    healthProblem: undefined as string | undefined,
    /** What the routes have asked for, other than configs. */
    calls: [] as unknown[][],
  };
  const record =
    (method: string) =>
    (...args: unknown[]) =>
      Promise.resolve(void state.calls.push([method, ...args]));
  const view: ConnectorView = {
    clusterId: () => Promise.resolve("cluster-1"),
    healthProblem: () => state.healthProblem,
    list: () => Promise.resolve([...state.connectors.values()]),
    offsets: () => Promise.resolve(state.offsets),
    topics: () => Promise.resolve(["events"]),
    nodes: () => state.nodes,
    lags: () => state.lags(),
    lagSummaries: () => new Map(state.lags().map((lag) => [lag.connector, summaryOf(lag)])),
    figures: (scope) =>
      Promise.resolve(
        state.figures().filter(({ workerId }) => scope === "cluster" || workerId === WORKER_ID),
      ),
  };
  const control: ConnectorControl = {
    configure(name, edit, initialState = "RUNNING") {
      const stored = state.connectors.get(name);
      const fresh = connector(name, { condition: { state: initialState, workerId: WORKER_ID } });
      state.connectors.set(name, { ...(stored ?? fresh), config: edit(stored?.config) });
      return Promise.resolve();
    },
    remove: (name) => Promise.resolve(void state.connectors.delete(name)),
    setTarget: record("setTarget"),
    restart: record("restart"),
    alterOffsets: record("alterOffsets"),
    resetTopics: record("resetTopics"),
  };
  return { state, view, control };
}

/** Unlike fetch, it sends any header. An object goes as JSON, and a string as it is. */
export function callAt(url: string, method: string, body?: unknown, options: RequestOptions = {}) {
  const sent = typeof body === "string" ? body : (JSON.stringify(body) as string | undefined);
  const content = sent !== undefined && {
    "content-type": "application/json",
    "content-length": Buffer.byteLength(sent),
  };
  const headers = { ...content, ...options.headers };
  const request = url.startsWith("https") ? secureRequest : plainRequest;
  return new Promise<{ status: number; headers: IncomingHttpHeaders; text: string }>((resolve, reject) => {
    request(url, { agent: false, ...options, method, headers }, (reply) => {
      text(reply).then(
        (text) => resolve({ status: reply.statusCode!, headers: reply.headers, text }),
        reject,
      );
    })
      .on("error", reject)
      .end(sent);
  }).then((reply) => {
    const isJson = reply.headers["content-type"]?.startsWith("application/json") && reply.text !== "";
    return { ...reply, body: isJson ? JSON.parse(reply.text) : undefined };
  });
}

export function workerWith(t: TestContext, settings: Record<string, string | number>) {
  return loadWorker(writeProperties(t, settings), {}).worker;
}

export async function startApi(
  t: TestContext,
  settings: Record<string, string | number> = {},
  scheme = "http",
) {
  const url = `${scheme}://127.0.0.1:${await freePort()}`;
  const advertised = { "rest.advertised.host.name": "node-a", "rest.advertised.port": 8083 };
  const worker = workerWith(t, { listeners: url, ...advertised, ...settings });
  const { state, view, control } = createNode();
  const logged: string[] = [];
  const log = pino({}, { write: (line) => logged.push(line) });
  const server = await serveHttp({ worker, log, view, control });
  let closing: Promise<void> | undefined;
  const close = () => (closing ??= server.close());
  cleanUp(t, close);
  const call = (method: string, path: string, body?: unknown, options?: RequestOptions) =>
    callAt(url + path, method, body, options);
  return {
    url,
    state,
    view,
    control,
    logged,
    close,
    call,
    /** Demands this status, and returns the body. */
    async expect(status: number, ...request: Parameters<typeof call>) {
      const reply = await call(...request);
      assert.equal(reply.status, status, `${JSON.stringify(request)}: ${reply.text}`);
      if (status >= 400 && request[1] !== "/health")
        assert.deepEqual(reply.body, { error_code: status, message: String(reply.body.message) });
      return reply.body;
    },
  };
}
