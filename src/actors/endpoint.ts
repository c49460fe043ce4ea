import type { MessagePort } from "node:worker_threads";
import type { Endpoint } from "comlink";

/** A Node port has all that Comlink needs, though Node's types do not say so. */
export function endpointOf(port: MessagePort): Endpoint {
  return port as unknown as Endpoint;
}
