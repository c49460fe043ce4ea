/** When the record at an offset was written, from its batch's header alone. */
import type { Cluster } from "../cluster.js";
import { Attribute, Header, MAGIC } from "../protocol/batches.js";
import type { Route } from "../protocol/requests.js";
import { readInt64 } from "../protocol/wire.js";

/** A broker serves the first batch whole, whatever the limit. */
const ONE_BATCH = { maxWaitMs: 0, maxBytes: Header.End, partitionMaxBytes: Header.End };

/** The first timestamp of the batch, since the epoch. Undefined if Kafka serves none, or it has none. */
export async function recordTimeMs(
  cluster: Cluster,
  route: Route,
  offset: number,
): Promise<number | undefined> {
  const [fetched] = await cluster.fetch(route.leader, [{ ...route, offset }], ONE_BATCH);
  const batch = fetched?.batches;
  if (!batch || batch.length < Header.End || batch[Header.Magic] !== MAGIC) return undefined;
  const [firstMs, lastMs] = [readInt64(batch, Header.BaseTimestamp), readInt64(batch, Header.MaxTimestamp)];
  const byBroker = batch.readInt16BE(Header.Attributes) & Attribute.LogAppendTime;
  // Compaction may put a later time, that of a tombstone's removal, in place of the first.
  const timeMs = byBroker ? lastMs : Math.min(firstMs, lastMs);
  return timeMs < 0 ? undefined : timeMs;
}
