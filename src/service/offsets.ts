/** A connector's stored offsets, as Connect's API writes them. */
import { showOffsets } from "../actors/sink/offset-reset.js";
import type { ConnectorConfig } from "../config/connector.js";
import { openOffsetStore } from "../offsets/store.js";
import type { ConnectorOffset } from "./connectors.js";

export async function readOffsets(config: ConnectorConfig, signal: AbortSignal): Promise<ConnectorOffset[]> {
  if (config.kind === "sink") {
    return (await showOffsets(config)).flatMap(({ topic, partition, stored }) =>
      stored
        ? {
            partition: { kafka_topic: topic, kafka_partition: partition },
            offset: { kafka_offset: stored.offset },
          }
        : [],
    );
  }
  const store = await openOffsetStore(config.offsets, config.name, signal);
  return await store.read().finally(() => store.close());
}
