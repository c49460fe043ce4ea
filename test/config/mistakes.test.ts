import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { CONNECTOR_TYPES, connectorKeys } from "../../src/config/connector.js";
import { describeKeys } from "../../src/config/reading/keys.js";
import { loadConfiguration, loadWorker, validateConnector } from "../../src/config/load.js";
import { assertRefused, load, properties, refusal, said, save, SINK } from "../support/config.js";
import { trials } from "../support/trials.js";

test("all problems are reported together, each with its file, line, key and remedy", () => {
  const worker = save("offset.flush.interval.ms=1s\n");
  const sink = save("name=a\nconnector.class=PostgresSink\ndb.delivery=synchronised\ndb.tabel=t\n");
  const { problems, message } = refusal(() => loadConfiguration([worker, sink], {}));
  assert.deepEqual(
    problems.map(({ file, line, key }) => [file, line, key]),
    [
      [worker, 1, "offset.flush.interval.ms"],
      [sink, 3, "db.delivery"],
      [sink, 4, "db.tabel"],
      ...["topics", "db.database", "db.username", "db.table"].map((key) => [sink, undefined, key]),
    ],
  );
  assert.ok(
    message.includes(
      `${sink}:3: db.delivery=synchronised: This value is not supported.\n    Did you mean synchronized?`,
    ),
    message,
  );
});

const REFUSED: [key: string, value: string, text: RegExp][] = [
  ["db.user", "x", /nearest known key is db\.username/],
  ["DB.Host", "x", /nearest known key is db\.host/],
  ["errors.tolerence", "all", /nearest known key is errors\.tolerance/],
  ["source.filename", "x", /not known/],
  ["db.table", "???", /template's blank/],
  ["db.table", "", /needs a value/],
  ["db.table", '"open', /double quotes/],
  ["db.host", "localhost:99999", /host:port/],
  ["db.buffer.size", "8.000", /digits alone/],
  ["db.buffer.size", "8MB", /digits alone/],
  ["db.delivery", '"fastest"', /quotes count/],
  ["db.delivery", "fastest # for now", /begins a comment only/],
  ["db.columns", 'id,"id"', /Column 2 is listed twice/],
  ["db.columns", "id,,total", /Column 2 is empty/],
  ["db.json.parse", "/@id", /paths, 1, .* 2/],
  ["db.epoch.unit.paid", "ms", /no such column/],
  ["tasks.max", "0", /from 1 to/],
  ["topics", "a b", /Topic 1 is not a legal name/],
  ["topics.regex", "a.*", /topics is set too/],
  ["connector.class", "PostgressSink", /Use PostgresSink/],
  ["predicates", "p", /not supported/],
  ["value.converter", "io.confluent.connect.protobuf.ProtobufConverter", /StringConverter/],
  ["value.converter", "org.apache.kafka.connect.converters.LongConverter", /StringConverter/],
  ["header.converter", "org.apache.kafka.connect.json.JsonConverter", /Headers/],
  ["value.converter.encoding", "UTF-16", /UTF-8/],
  ["consumer.override.isolation.level", "read_uncommitted", /Only committed/],
  ["consumer.override.fetch.max.wait.ms", "30000", /time out/],
  ["errors.deadletterqueue.topic.name", "orders", /reads this topic/],
];

for (const [key, value, text] of REFUSED) {
  test(`${key}=${value} is refused`, () => assertRefused(() => load({ [key]: value }), key, text));
}

test("a missing key points at its misspelling", () => {
  assertRefused(() => load({ topics: undefined, topic: "orders" }), "topics", /Is topic meant/);
});

test("a worker's problem is reported once, however many connectors inherit it", () => {
  const files = ["consumer.security.protocol=SASL_SSL", properties(SINK), properties({ ...SINK, name: "b" })];
  assertRefused(
    () => loadConfiguration(files.map(save), {}),
    "consumer.security.protocol",
    /needs credentials/,
  );
});

test("Connect's keys without a meaning here are reported once", () => {
  const both = { "value.converter.decimal.format": "NUMERIC" };
  const { notices } = load(
    { ...both, predicates: "", "errors.log.enable": "true", "consumer.override.fetch.min.bytes": "1" },
    { ...both, "plugin.path": "/p", "producer.acks": "all" },
  );
  assert.equal(
    said({ notices }),
    "info These Kafka Connect keys have no meaning here and are ignored: " +
      "consumer.override.fetch.min.bytes, errors.log.enable, plugin.path, predicates, producer.acks, " +
      "value.converter.decimal.format.",
  );
});

test("a key that is misspelt, misplaced or idle is pointed out", () => {
  assert.match(said(load({}, { "bootstrap.server": "a" })), /^warn .*Did you mean bootstrap\.servers/);
  assert.match(said(load({ "task.max": "2" })), /^warn .*Did you mean tasks\.max/);
  assert.match(said(load({ "bootstrap.servers": "a" })), /consumer\.override\.bootstrap\.servers/);
  assert.match(
    said(load({}, { "ssl.truststore.location": "absent" })),
    /^info .*security\.protocol is PLAINTEXT/,
  );
  assert.match(said(load({ "db.password": "${PASSWORD}" })), /Only \$\{env:NAME\}/);
  assertRefused(() => load({}, { "bootstrap.servers": "a", "db.host": "h" }), "db.host", /connector's file/);
});

test("any text in any key gives a connector or problems, never a crash", () => {
  const { worker } = loadWorker(undefined, {});
  const access = { env: {}, mayReadVariable: () => false, mayReadFile: () => false };
  const names = describeKeys(CONNECTOR_TYPES.flatMap(connectorKeys)).map((key) => key.name);
  const piece = fc.constantFrom(
    ...'"/@#$,:?&=%[]()\\ \0a1',
    "postgres://",
    "${env:",
    "${file:",
    "}",
    "$key",
    "SASL_SSL",
  );
  const changes = fc.dictionary(
    fc.constantFrom(...names, "__proto__"),
    fc.oneof(fc.string({ unit: piece }), fc.jsonValue()),
    { maxKeys: 3 },
  );
  fc.assert(
    fc.property(changes, (changed) => {
      const { connector, problems } = validateConnector({ ...SINK, ...changed }, worker, access);
      assert.equal(connector === undefined, problems.length > 0);
    }),
    trials(1, 2000),
  );
});
