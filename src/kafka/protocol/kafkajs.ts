/**
 * The one place that reaches into kafkajs's private modules, which is why its version is pinned.
 * Its Broker gives us TLS, SASL, version negotiation and the group protocol, without the consumer's
 * habits: no hook before a rebalance, silent offset resets, and an object for every message.
 */
import type { Socket } from "node:net";
import type { Mechanism } from "kafkajs";
import brokerModule from "kafkajs/src/broker/index.js";
import assignerModule from "kafkajs/src/consumer/assignerProtocol.js";
import poolModule from "kafkajs/src/network/connectionPool.js";
import queueModule from "kafkajs/src/network/requestQueue/index.js";
import encoderModule from "kafkajs/src/protocol/encoder.js";
import errorModule from "kafkajs/src/protocol/error.js";
import requestsModule from "kafkajs/src/protocol/requests/index.js";
import type { PasswordSasl } from "../../config/sasl.js";
import { BrokerRefusal } from "./errors.js";
import { type Api, ApiKey, type ApiVersions, negotiate } from "./versions.js";
import { type Request, WireReader, WireWriter } from "./wire.js";

interface Membership {
  groupId: string;
  memberId: string;
}

interface TopicOffsets {
  topic: string;
  partitions: { partition: number; offset: string; metadata: string | null }[];
}

type JoinRequest = Membership & {
  sessionTimeout: number;
  rebalanceTimeout: number;
  groupProtocols: { name: string; metadata: Buffer }[];
};

interface Joined {
  generationId: number;
  members: { memberId: string; memberMetadata: Buffer }[];
}

/** The versions of one request that kafkajs can encode. */
interface Definition {
  versions: string[];
  protocol(choice: { version: number }): (request: object) => object;
}

interface Connection {
  chunks: Buffer[];
  processData(bytes: Buffer): void;
  requestQueue: { maybeThrottle(throttleMs: number | undefined): void };
  /** In milliseconds. Zero if the SASL session does not expire. */
  sessionLifetime: { toNumber(): number };
}

/** The part of kafkajs's Broker that we use. */
export interface Broker {
  versions: ApiVersions;
  connectionPool: {
    pool: [Connection];
    getConnection(): Promise<{ send(exchange: object): Promise<unknown> }>;
  };
  connect(): Promise<void>;
  findGroupCoordinator(request: {
    groupId: string;
    coordinatorType: 0;
  }): Promise<{ coordinator: { host: string; port: number } }>;
  lookupRequest(apiKey: number, definition: Definition): (request: object) => object;
  syncGroup(
    request: Membership & {
      generationId: number;
      groupAssignment: { memberId: string; memberAssignment: Buffer }[];
    },
  ): Promise<{ memberAssignment: Buffer }>;
  heartbeat(request: Membership & { groupGenerationId: number }): Promise<unknown>;
  leaveGroup(request: Membership): Promise<unknown>;
  offsetCommit(request: Membership & { groupGenerationId: number; topics: TopicOffsets[] }): Promise<unknown>;
  offsetFetch(request: {
    groupId: string;
    topics: { topic: string; partitions: { partition: number }[] }[];
  }): Promise<{ responses: TopicOffsets[] }>;
  describeGroups(request: {
    groupIds: string[];
  }): Promise<{ groups: { protocolType: string; members: unknown[] }[] }>;
}

export interface BrokerOptions {
  host: string;
  port: number;
  clientId: string;
  sasl: PasswordSasl | Mechanism | undefined;
  connectionTimeout: number;
  requestTimeout: number;
  socketFactory: (options: { onConnect: () => void }) => Socket;
  /** Hears of each reply that says for how long the broker will read nothing more from this connection. */
  onThrottle: (throttleMs: number) => void;
}

interface RequestQueue {
  pending: unknown[];
  scheduleCheckPendingRequests: (this: RequestQueue) => void;
}

const BrokerClass = brokerModule as new (options: object) => Broker;
const ConnectionPool = poolModule as new (options: object) => object;
const Encoder = encoderModule as new () => { writeBuffer(bytes: Buffer): object };
const { errorCodes } = errorModule as {
  errorCodes: { code: number; message: string }[];
};

export const { MemberMetadata, MemberAssignment } =
  assignerModule as typeof import("kafkajs").AssignerProtocol;

// With nothing queued, kafkajs would re-arm a 1 ms timer for ever on each connection.
const queue = (queueModule as { prototype: RequestQueue }).prototype;
const scheduleCheck = queue.scheduleCheckPendingRequests;
queue.scheduleCheckPendingRequests = function (): void {
  if (this.pending.length > 0) scheduleCheck.call(this);
};

/** Every failure reaches us as an error, so kafkajs's own log would only repeat it. */
const ignore = (): void => undefined;
const logger = { debug: ignore, info: ignore, warn: ignore, error: ignore, namespace: (): object => logger };

/** A broker answers ILLEGAL_SASL_STATE to a client that re-authenticates sooner after the last time. */
const LEAST_REAUTHENTICATION_GAP_MS = 1000;

export function createBroker({ onThrottle, ...options }: BrokerOptions): Broker {
  // Its time-outs poll ten times a second, so the caller keeps the time.
  const connectionPool = new ConnectionPool({ ...options, logger, enforceRequestTimeout: false });
  const broker = new BrokerClass({ connectionPool, logger, allowAutoTopicCreation: false });
  const [connection] = broker.connectionPool.pool;
  connection.requestQueue.maybeThrottle = (throttleMs = 0): void => {
    if (throttleMs > 0) onThrottle(throttleMs);
  };
  // How long before a session's end it is renewed. kafkajs's fixed 10 s would renew a short one at every request.
  Object.defineProperty(connection, "reauthenticationThreshold", {
    get(): number {
      const lifetimeMs = connection.sessionLifetime.toNumber();
      return Math.floor(Math.min(lifetimeMs / 4, lifetimeMs - LEAST_REAUTHENTICATION_GAP_MS));
    },
  });
  return broker;
}

/** Connects and authenticates. kafkajs would go on to send versions below the broker's lowest. */
export async function connect(broker: Broker): Promise<void> {
  await broker.connect();
  broker.lookupRequest = (apiKey, definition) => {
    const api = (Object.keys(ApiKey) as Api[]).find((name) => ApiKey[name] === apiKey)!;
    const known = definition.versions.map(Number);
    return definition.protocol(negotiate(broker.versions, api, Math.min(...known), Math.max(...known)));
  };
}

/**
 * A newcomer is first only given its id. kafkajs would go on to join without telling us, and a
 * member that is stopped meanwhile could not leave.
 */
export async function joinGroup(
  broker: Broker,
  request: JoinRequest,
): Promise<{ memberId: string; joined?: Joined }> {
  const { requests } = requestsModule as { requests: { JoinGroup: Definition } };
  const join = broker.lookupRequest(
    ApiKey.JoinGroup,
    requests.JoinGroup,
  )({ protocolType: "consumer", ...request });
  try {
    const joined = (await (await broker.connectionPool.getConnection()).send(join)) as Joined & Membership;
    return { memberId: joined.memberId, joined };
  } catch (error) {
    const { name, memberId } = error as Error & Membership;
    if (name === "KafkaJSMemberIdRequired") return { memberId };
    throw error;
  }
}

/** Hands kafkajs one whole reply. It would copy it to join it to the empty rest of the one before. */
export function deliver(broker: Broker, reply: Buffer): void {
  const [connection] = broker.connectionPool.pool;
  connection.chunks = [];
  connection.processData(reply);
}

/** Sends a request of our own making over a broker's connection. */
export async function exchange<Reply>(broker: Broker, request: Request<Reply>): Promise<Reply> {
  const { apiKey, version, flexible } = request;
  // kafkajs writes and reads the old headers. The flexible ones only add tagged fields at the end.
  const wire = new WireWriter(flexible).endStruct();
  request.write(wire);
  const body = wire.endStruct().finish();
  const connection = await broker.connectionPool.getConnection();
  const payload = await connection.send({
    request: { apiKey, apiVersion: version, encode: () => new Encoder().writeBuffer(body) },
    response: { decode: (bytes: Buffer) => bytes, parse: (bytes: Buffer) => bytes },
  });
  const reply = new WireReader(payload as Buffer, flexible);
  reply.endStruct();
  try {
    return request.read(reply);
  } finally {
    broker.connectionPool.pool[0].requestQueue.maybeThrottle(reply.throttleMs);
  }
}

/** kafkajs has a sentence for each of the older codes. */
export function refusal(code: number, doing: string): BrokerRefusal {
  return new BrokerRefusal(code, doing, errorCodes.find((known) => known.code === code)?.message);
}

/** The broker's error code, if kafkajs threw because of one. */
export function refusalCode(error: unknown): number | undefined {
  const { name, code, message } = error as Error & { code?: number };
  if (name !== "KafkaJSProtocolError") return undefined;
  // A code that kafkajs does not know survives only in its message.
  return Number(/^Unknown error code (\d+)$/.exec(message)?.[1] ?? code);
}
