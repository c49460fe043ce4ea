/** One connection to one broker. Any failure but a broker's refusal closes it for good. */
import { setMaxListeners } from "node:events";
import type { Socket } from "node:net";
import type { KafkaSettings } from "../config/kafka.js";
import { Failure } from "../core/failure.js";
import { onAbort, unlessAborted } from "../core/waiting.js";
import { AnsweredInTls, explainConnectionFailure, Silence, type Stage } from "./connection-failure.js";
import { oauthBearer } from "./oauthbearer.js";
import { BrokerRefusal, Code } from "./protocol/errors.js";
import {
  type Broker,
  connect,
  createBroker,
  deliver,
  exchange,
  refusal,
  refusalCode,
} from "./protocol/kafkajs.js";
import { readIntoTwoBuffers } from "./reply-memory.js";
import { metadataRequest } from "./protocol/requests.js";
import { type Address, addressText, openSocket } from "./socket.js";
import { announceThrottle } from "./throttling.js";
import type { ApiVersions } from "./protocol/versions.js";
import type { Request } from "./protocol/wire.js";

const CONNECT_TIMEOUT_MS = 10_000;
const KEEP_ALIVE_DELAY_MS = 30_000;
const NOTABLE_SILENCE_MS = 5000;

/** In the midst of a request these come from re-authenticating, and the connection is of no more use. */
const SASL_CODES: number[] = [
  Code.UnsupportedSaslMechanism,
  Code.IllegalSaslState,
  Code.SaslAuthenticationFailed,
];

/** How a TLS alert begins. kafkajs would take it for the size of a reply, and wait for 350 MB. */
const TLS_ALERT = Buffer.from([0x15, 0x03]);

export class BrokerConnection {
  private readonly closing = new AbortController();
  /** Aborts when the owner closes the connection, and so no longer cares why it failed. */
  private readonly dismissal = new AbortController();
  private readonly broker: Broker;
  private readonly opened: Promise<void>;
  private socket: Socket | undefined;
  private stage: Stage = "connecting";
  private explanation: Promise<Failure> | undefined;
  /** The broker reads no request before then, so no wait counts as its silence. */
  private throttledUntilMs = 0;
  /** Each wait that is under way, oldest first. */
  private readonly waits = new Set<{ sinceMs: number }>();

  /** With `reusesMemory`, a reply is valid only until the one after the next begins. */
  constructor(
    private readonly settings: KafkaSettings,
    private readonly address: Address,
    private readonly reusesMemory = false,
  ) {
    setMaxListeners(0, this.closing.signal); // One for each request in flight.
    const { sasl } = settings;
    this.broker = createBroker({
      ...address,
      clientId: settings.clientId,
      // kafkajs stores a function in it, and settings that hold one cannot be sent to a thread.
      sasl: sasl?.mechanism === "oauthbearer" ? oauthBearer(sasl) : sasl && { ...sasl },
      connectionTimeout: CONNECT_TIMEOUT_MS + 1000, // Ours fires first.
      requestTimeout: settings.requestTimeoutMs,
      socketFactory: ({ onConnect }) => this.dial(onConnect),
      onThrottle: (throttleMs) => {
        this.throttledUntilMs = performance.now() + throttleMs;
        announceThrottle({ broker: addressText(address), client: settings, throttleMs });
      },
    });
    this.opened = connect(this.broker);
    this.opened.catch((error: unknown) => this.fail(error));
  }

  get closed(): boolean {
    return this.closing.signal.aborted;
  }

  /** Set when a reply is long in coming, well before it times out. It means little where requests wait by design. */
  get silence(): Failure | undefined {
    const [oldest] = this.waits;
    if (!oldest || this.silentForMs(oldest.sinceMs) < NOTABLE_SILENCE_MS) return undefined;
    const where = `Kafka at ${addressText(this.address)}`;
    return new Failure(
      "outage",
      `${where} has left a request unanswered for more than ${NOTABLE_SILENCE_MS / 1000} s.`,
    );
  }

  /** Makes one of kafkajs's calls. `doing` completes the sentence "Kafka refused to …". */
  async call<T>(doing: string, call: (broker: Broker) => Promise<T>, timeoutMs?: number): Promise<T> {
    try {
      await this.within(CONNECT_TIMEOUT_MS, this.opened);
      this.closing.signal.throwIfAborted();
      const reply = await this.within(timeoutMs ?? this.settings.requestTimeoutMs, call(this.broker));
      this.stage = "working";
      return reply;
    } catch (error) {
      if (error instanceof BrokerRefusal) throw error;
      const code = refusalCode(error);
      if (code !== undefined && !SASL_CODES.includes(code) && !this.closed) throw refusal(code, doing);
      this.fail(error);
      throw await (this.explanation ??= this.explain());
    }
  }

  /** Sends a request of our own, made to suit the versions that the broker serves. */
  send<Reply>(
    doing: string,
    make: (served: ApiVersions) => Request<Reply>,
    timeoutMs?: number,
  ): Promise<Reply> {
    return this.call(doing, (broker) => exchange(broker, make(broker.versions)), timeoutMs);
  }

  close(): void {
    this.dismissal.abort();
    this.fail(new Failure("outage", "The connection to Kafka was closed."));
  }

  private async within<T>(timeoutMs: number, work: Promise<T>): Promise<T> {
    const wait = { sinceMs: performance.now() };
    const expire = (): void => {
      const leftMs = timeoutMs - this.silentForMs(wait.sinceMs);
      if (leftMs > 0) timer = setTimeout(expire, leftMs);
      else this.fail(new Silence(`no reply within ${timeoutMs} ms`));
    };
    let timer = setTimeout(expire, timeoutMs);
    this.waits.add(wait);
    try {
      return await unlessAborted(work, this.closing.signal);
    } finally {
      clearTimeout(timer);
      this.waits.delete(wait);
    }
  }

  private silentForMs(sinceMs: number): number {
    return performance.now() - Math.max(sinceMs, this.throttledUntilMs);
  }

  private fail(error: unknown): void {
    if (this.closed) return;
    this.closing.abort(error);
    // An error, unlike a silent close, makes kafkajs drop its timers and its requests in flight.
    this.socket?.destroy(new Error("closed"));
  }

  private async explain(): Promise<Failure> {
    const error: unknown = this.closing.signal.reason;
    if (error instanceof Failure) return error;
    return await explainConnectionFailure({
      error,
      stage: this.stage,
      address: this.address,
      settings: this.settings,
      askAdvertised: (broker, signal) => askAdvertised(this.settings, broker, signal),
      signal: this.dismissal.signal,
    });
  }

  private dial(onConnect: () => void): Socket {
    this.closing.signal.throwIfAborted();
    const onread = this.reusesMemory ? readIntoTwoBuffers((reply) => deliver(this.broker, reply)) : undefined;
    const socket = openSocket(this.address, this.settings.tls, onConnect, onread);
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_DELAY_MS);
    socket.once("connect", () => (this.stage = "greeting"));
    socket.once("data", (bytes: Buffer) => {
      if (bytes.subarray(0, TLS_ALERT.length).equals(TLS_ALERT)) this.fail(new AnsweredInTls());
    });
    socket.on("error", (error) => this.fail(error));
    socket.on("end", () => this.fail(new Error("the broker closed the connection")));
    this.socket = socket;
    return socket;
  }
}

async function askAdvertised(
  settings: KafkaSettings,
  broker: Address,
  signal: AbortSignal,
): Promise<Address[]> {
  const connection = new BrokerConnection(settings, broker);
  const forget = onAbort(signal, () => connection.close());
  try {
    return (await connection.send("list the brokers", (served) => metadataRequest(served, []))).brokers;
  } finally {
    forget();
    connection.close();
  }
}
