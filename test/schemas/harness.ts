// Encodes events and decodes messages in this process, through a stand-in registry of its own.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import type { TestContext } from "node:test";
import avsc from "avsc";
import { registerSchema, type SchemaDetails, startRegistry } from "../../dev/servers/registry.js";
import { LOOPBACK } from "../../dev/servers/server.js";
import type { RegistrySettings } from "../../src/config/registry.js";
import { registriesOf } from "../../src/config/sink.js";
import { ByteWriter } from "../../src/core/byte-writer.js";
import { Failure, type FailureKind } from "../../src/core/failure.js";
import { EventEncoder, type EventSettings } from "../../src/schemas/event-encoder.js";
import { MessageDecoder } from "../../src/schemas/message-decoder.js";
import { load } from "../support/config.js";
import { cleanUp, uniqueName } from "../support/fixtures.js";

export const registry = await startRegistry();

export function settingsFor(...urls: string[]): RegistrySettings {
  const servers = urls.map((url) => ({ url, userInfo: undefined }));
  return { servers, tls: { verifyHostname: true }, connectTimeoutMs: 30_000, readTimeoutMs: 30_000 };
}

export function createEncoder(settings: Partial<EventSettings> = {}): EventEncoder {
  const schemas = { kind: "registry", registry: settingsFor(registry.url) } as const;
  return new EventEncoder({ schemas, format: "avro", keyPath: undefined, ...settings });
}

export function record(fields: Record<string, unknown>, name = "R") {
  return { type: "record", name, fields: Object.entries(fields).map(([name, type]) => ({ name, type })) };
}

export const logical = (type: string, logicalType: string, more = {}) => ({ type, logicalType, ...more });

const bigLong = avsc.types.LongType.__with({
  fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
  toBuffer: (value: bigint) => Buffer.from(BigInt64Array.of(value).buffer),
  fromJSON: BigInt,
  toJSON: Number,
  isValid: (value: unknown) => typeof value === "bigint",
  compare: (a: bigint, b: bigint) => Number(a - b),
});

/** Another implementation of Avro, with wrapped unions and longs as bigints. */
export function oracle(schema: unknown): avsc.Type {
  const typeHook = (part: unknown) => (part === "long" || Object(part).type === "long" ? bigLong : undefined);
  return avsc.Type.forSchema(schema as avsc.Schema, { wrapUnions: true, typeHook });
}

export function frame(id: number, body: Uint8Array | string): Buffer {
  const message = Buffer.concat([Buffer.alloc(5), Buffer.from(body)]);
  message.writeUInt32BE(id, 1);
  return message;
}

/** The message, or the problem. The event lies between bytes that would complete a torn one. */
export async function offer(encoder: EventEncoder, event: string | Buffer): Promise<Buffer | string> {
  const bytes = Buffer.concat([Buffer.from("{"), Buffer.from(event), Buffer.from('}}"}}')]);
  const out = new ByteWriter(new ArrayBuffer(3));
  out.length = 3;
  for (;;) {
    const outcome = encoder.encode(bytes, 1, bytes.length - 5, out);
    if (outcome === "encoded") return out.bytes.subarray(3, out.length);
    assert.equal(out.length, 3);
    if (outcome === "rejected") return encoder.problem;
    await encoder.loadSchema();
  }
}

const encoder = createEncoder();
const decoder = new MessageDecoder(settingsFor(registry.url), "value", 16 << 20);

/** The JSON text, or `rejected: ` and the problem. */
export async function decode(message: Buffer | string, topic = "events"): Promise<string> {
  if (typeof message === "string") assert.fail(message);
  const arena = new ByteWriter(new ArrayBuffer(message.length + 1));
  arena.byte(0xff);
  arena.copy(message, 0, message.length);
  for (;;) {
    const outcome = decoder.decode(topic, arena, 1, 1 + message.length);
    if (outcome === "decoded") return arena.bytes.toString("utf8", decoder.textStart, decoder.textEnd);
    if (outcome === "rejected") return `rejected: ${decoder.problem}`;
    await decoder.loadSchema();
  }
}

/** Registers a schema under a subject of its own. */
export async function define(schema: unknown, details?: SchemaDetails) {
  const subject = uniqueName("S");
  const text = typeof schema === "string" && schema.startsWith("{") ? schema : JSON.stringify(schema);
  const id = await registerSchema(registry.url, subject, text, details);
  const event = (body: string) => `{"schema":"${subject}:1","body":${body}}`;

  /** Demands the same of both orders of the event's members, since they take different ways. */
  async function encode(body: string): Promise<Buffer | string> {
    const reversed = await offer(encoder, `{"body":${body},"schema":"${subject}:1"}`);
    const usual = await offer(encoder, event(body));
    const withoutPlace = (result: Buffer | string) =>
      typeof result === "string" ? result.replace(/not valid JSON.*/, "") : result;
    assert.deepEqual(withoutPlace(usual), withoutPlace(reversed));
    return usual;
  }

  return { id, subject, event, encode, roundTrip: async (body: string) => decode(await encode(body)) };
}

/** The settings that a sink has with these keys of its converter. */
export function configured(keys: Record<string, string>): RegistrySettings {
  const prefixed = Object.entries(keys).map(([key, value]) => [`value.converter.${key}`, value]);
  return registriesOf(load({ "value.converter": "AvroConverter", ...Object.fromEntries(prefixed) }).sink)[0]!;
}

export function assertFails(work: Promise<unknown>, kind: FailureKind, text: RegExp): Promise<void> {
  return assert.rejects(work, (error) => {
    assert.ok(error instanceof Failure, String(error));
    assert.match(`${error.kind}: ${error.message}`, new RegExp(`^${kind}: .*${text.source}`));
    assert.doesNotMatch(error.message, /s3cr/);
    return true;
  });
}

export async function serve(t: TestContext, listener: RequestListener): Promise<string> {
  const server = createServer({}, listener).listen(0, LOOPBACK);
  cleanUp(t, () => server.close().closeAllConnections());
  await once(server, "listening");
  return `http://${LOOPBACK}:${(server.address() as AddressInfo).port}`;
}

export const eventOf = (name: string, body = "1") => `{"schema":${JSON.stringify(name)},"body":${body}}`;
