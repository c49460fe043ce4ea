/** Makes it known that a quota is holding a client back, which would otherwise look like a slow broker. */
import { channel } from "node:diagnostics_channel";
import type { KafkaSettings } from "../config/kafka.js";
import type { Log } from "../core/log.js";

export interface Throttle {
  /** The broker's `host:port`. */
  broker: string;
  client: KafkaSettings;
  throttleMs: number;
}

/** Each thread has its own. */
const throttles = channel("penstock:kafka:throttle");

/** A client at its quota is held back in bursts. This long without one means that it is over. */
const QUIET_MS = 10_000;
const WARNING_GAP_MS = 60_000;

export function announceThrottle(throttle: Throttle): void {
  throttles.publish(throttle);
}

/** Watches the connections of some of this thread's clients, until it is closed. */
export class ThrottleWatch {
  private latest = "";
  private untilMs = -Infinity;
  private warnedAtMs = -Infinity;
  private readonly listener = (throttle: unknown): void => this.note(throttle as Throttle);

  constructor(
    private readonly log: Log,
    private readonly isWatched: (client: KafkaSettings) => boolean,
  ) {
    throttles.subscribe(this.listener);
  }

  close(): void {
    throttles.unsubscribe(this.listener);
  }

  /** In an operator's words, while it lasts. */
  get throttling(): string | undefined {
    return performance.now() < this.untilMs ? this.latest : undefined;
  }

  private note({ broker, client, throttleMs }: Throttle): void {
    if (!this.isWatched(client)) return;
    const nowMs = performance.now();
    this.latest =
      `Kafka at ${broker} is throttling the client ${client.clientId}, which is over its quota. To go faster, raise ` +
      "producer_byte_rate, consumer_byte_rate or request_percentage for this user or client.id.";
    this.untilMs = Math.max(this.untilMs, nowMs + throttleMs + QUIET_MS);
    if (nowMs - this.warnedAtMs < WARNING_GAP_MS) return;
    this.warnedAtMs = nowMs;
    this.log.warn({ throttleMs }, this.latest);
  }
}
