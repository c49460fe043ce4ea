/** `penstock serve`: one node of a cluster, whose connectors come through REST and live in Kafka. */
import { announceStart } from "../actors/announce.js";
import { loadWorker } from "../config/load.js";
import { createLog } from "../core/log.js";
import { ClusterConnectors } from "../service/cluster/cluster-connectors.js";
import { ClusterNode } from "../service/cluster/node.js";
import { serveHttp } from "../service/http/server.js";
import { Exit } from "./exit.js";
import { onStopSignal } from "./signals.js";

export async function serve([file]: string[]): Promise<Exit> {
  const { worker: given, notices } = loadWorker(file);
  const { sourceOffsets } = given;
  if (sourceOffsets.file !== undefined)
    notices.push({
      level: "info",
      text: `offset.storage.file.filename has no effect: offsets are in the topic ${sourceOffsets.topic}.`,
    });
  const worker = { ...given, sourceOffsets: { ...sourceOffsets, file: undefined } };
  const log = createLog();
  announceStart(log, notices);

  const stopping = new AbortController();
  onStopSignal(log, () => stopping.abort());
  const node = new ClusterNode(worker, log);
  const connectors = new ClusterConnectors(node);
  // It listens first, so that /health can say what the node is waiting for.
  const server = await serveHttp({ worker, log, view: connectors, control: connectors });
  try {
    await node.run(stopping.signal);
  } finally {
    await server.close();
  }
  log.info("Stopped.");
  return Exit.Done;
}
