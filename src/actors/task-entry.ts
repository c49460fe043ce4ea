/** The entry point of a thread that runs tasks. */
import { parentPort } from "node:worker_threads";
import { expose, wrap } from "comlink";
import { createLog, type Log } from "../core/log.js";
import { ThrottleWatch } from "../kafka/throttling.js";
import { fromData, type WorkerResult } from "../workers/worker-result.js";
import type { ParsePoolShare } from "./parse-pool.js";
import type { ThreadMessage } from "./task-thread.js";
import type { Task } from "./task.js";

type Start = ThreadMessage & { kind: "start" };

const threadLog = createLog();

/** A thread loads only the kinds of task that it runs. Calls that arrive meanwhile wait at the port. */
async function createTask({ spec, poolPort }: Start, log: Log): Promise<Task> {
  const { config } = spec;
  if (config.kind === "source") {
    const { SourceTask } = await import("./source/source-task.js");
    return new SourceTask({ ...spec, config }, log);
  }
  const { SinkTask } = await import("./sink/sink-task.js");
  const pool = wrap<ParsePoolShare>(poolPort);
  return new SinkTask({ ...spec, config }, log, {
    run: async <T>(name: string, job: object) => fromData((await pool.submit(name, job)) as WorkerResult<T>),
  });
}

async function start(message: Start): Promise<void> {
  const { config, id } = message.spec;
  const log = threadLog.child({ connector: config.name, task: id });
  // Every client on a source's thread is that source's.
  const quotas = new ThrottleWatch(
    log,
    (client) =>
      config.kind === "source" || [config.kafka, config.deadLetterTopic?.producer.kafka].includes(client),
  );
  const task = await createTask(message, log);
  const exposed: Task = {
    run: () => task.run().finally(() => quotas.close()),
    status: () => ({ ...task.status(), throttling: quotas.throttling }),
    untilCaughtUp: () => task.untilCaughtUp(),
    stop: () => task.stop(),
  };
  expose(exposed, message.taskPort);
}

parentPort!.on("message", (message: ThreadMessage) => {
  if (message.kind === "ping") parentPort!.postMessage("pong");
  else void start(message);
});
