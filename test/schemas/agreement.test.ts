// Confluent's package is imported file by file: its index loads the cloud key stores, which package.json overrides.
import assert from "node:assert/strict";
import { test } from "node:test";
import { SchemaRegistryClient } from "@confluentinc/schemaregistry/dist/schemaregistry-client.js";
import { AvroDeserializer, AvroSerializer } from "@confluentinc/schemaregistry/dist/serde/avro.js";
import { JsonSerializer } from "@confluentinc/schemaregistry/dist/serde/json.js";
import { SerdeType } from "@confluentinc/schemaregistry/dist/serde/serde.js";
import fc from "fast-check";
import { trials } from "../support/trials.js";
import { createEncoder, decode, define, frame, logical, offer, oracle, record, registry } from "./harness.js";
import { records } from "./random-schemas.js";

const SEED = 1;
const client = new SchemaRegistryClient({ baseURLs: [registry.url] });
const serializer = () => new AvroSerializer(client, SerdeType.VALUE, { useLatestVersion: true });
const deserializer = new AvroDeserializer(client, SerdeType.VALUE, {});

test("Confluent's serializers and ours read each other's messages, references included", async () => {
  const address = record({ city: "string" }, "geo.Address");
  await client.register("address", { schema: JSON.stringify(address) });
  const user = record({
    name: ["null", "string"],
    visits: "long",
    seen: logical("long", "timestamp-millis"),
    scores: { type: "map", values: { type: "array", items: "double" } },
    home: "geo.Address",
  });
  const references = [{ name: "geo.Address", subject: "address", version: 1 }];
  await client.register("users-value", { schema: JSON.stringify(user), references });

  const value = {
    name: "Zoë",
    visits: 2 ** 40,
    seen: 1680792730325,
    scores: { a: [0.1] },
    home: { city: "Ås" },
  };
  const text = JSON.stringify({ ...value, seen: new Date(value.seen) });
  const ours = (await offer(createEncoder(), `{"schema":"users-value:1","body":${text}}`)) as Buffer;
  const theirs = await serializer().serialize("users", value);
  assert.equal(JSON.stringify(await deserializer.deserialize("users", ours)), JSON.stringify(value));
  assert.equal(await decode(theirs), text);
  assert.deepEqual(ours, theirs);
});

test("a body that is only bytes has no length before it, as Confluent writes it", async () => {
  await client.register("blobs-value", { schema: '"bytes"' });
  const blob = "x".repeat(200);
  const theirs = await serializer().serialize("blobs", Buffer.from(blob));
  assert.deepEqual(await offer(createEncoder(), `{"schema":"blobs-value:1","body":"${blob}"}`), theirs);
  assert.equal(await decode(theirs), `"\\\\x${"78".repeat(200)}"`);
});

test("Confluent's JSON Schema messages are read", async () => {
  const json = new JsonSerializer(client, SerdeType.VALUE, { autoRegisterSchemas: true });
  assert.equal(await decode(await json.serialize("notes", { id: 1, text: "é" })), '{"id":1,"text":"é"}');
});

const cases = records.chain(({ schema, samples }) =>
  fc.record({ schema: fc.constant(schema), samples: fc.array(samples, { minLength: 4, maxLength: 4 }) }),
);

test("for random schemas, our bytes are avsc's, and its bytes give the values back", async () => {
  const property = fc.asyncProperty(cases, async ({ schema, samples }) => {
    const [{ id, encode }, type] = [await define(schema), oracle(schema)];
    for (const { json, avro, text } of samples) {
      const theirs = frame(id, type.toBuffer(avro));
      assert.deepEqual(await encode(json), theirs);
      assert.equal(await decode(theirs), text);
    }
  });
  await fc.assert(property, trials(SEED, 200));
});

test("a damaged event or message is refused, or gives something valid", async () => {
  const edits = fc.array(
    fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('",:{}[]\\-.e0 ')))),
    {
      minLength: 10,
      maxLength: 10,
    },
  );
  const encoder = createEncoder();
  const property = fc.asyncProperty(cases, edits, async ({ schema, samples: [sample] }, changes) => {
    const [{ id, event }, type] = [await define(schema), oracle(schema)];
    for (const [place, byte] of changes) {
      const damage = (bytes: Buffer, from: number) => {
        bytes[from + (place % (bytes.length - from))] = byte;
        return bytes;
      };
      const damaged = damage(Buffer.from(event(sample!.json)), event("").length - 1);
      const message = await offer(encoder, damaged);
      if (typeof message !== "string") {
        JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(damaged));
        type.fromBuffer(message.subarray(5));
      }
      const text = await decode(frame(id, damage(type.toBuffer(sample!.avro), 0)));
      if (!text.startsWith("rejected: ")) JSON.parse(text);
    }
  });
  await fc.assert(property, trials(SEED, 100));
});
