import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { test } from "node:test";
import { loadConfiguration, loadWorker } from "../../src/config/load.js";
import {
  assertRefused,
  folder,
  load,
  properties,
  refusal,
  said,
  save,
  SINK,
  sinkOf,
} from "../support/config.js";

const fixture = (name: string) => fileURLToPath(new URL(`fixtures/${name}.properties`, import.meta.url));
const loadFile = (content: string | Buffer) => loadConfiguration([save(content)], {});

test("files with the predecessor's keys load, as plain data with every default", () => {
  const loaded = loadConfiguration([fixture("worker"), fixture("sink")], {});
  const column = (name: string, text: string, steps: unknown[]) => ({
    name,
    path: { text, source: "value", steps },
  });
  assert.deepEqual(loaded.connectors, [
    {
      kind: "sink",
      name: "readings",
      tasksMax: 1,
      groupId: "connect-readings",
      subscription: { topics: ["north", "south"] },
      kafka: {
        brokers: [{ host: "localhost", port: 9092 }],
        clientId: "penstock",
        requestTimeoutMs: 30000,
        tls: undefined,
        sasl: undefined,
      },
      consumer: {
        startFrom: "earliest",
        sessionTimeoutMs: 10000,
        heartbeatIntervalMs: 3000,
        rebalanceTimeoutMs: 30000,
        metadataMaxAgeMs: 5000,
        fetchMaxBytes: 4194304,
        partitionFetchMaxBytes: 4194304,
        fetchMaxWaitMs: 500,
        idleFetchMaxWaitMs: 5000,
      },
      database: {
        host: "localhost",
        port: 5432,
        database: "télémétrie",
        user: "loader",
        password: undefined,
        connectTimeoutMs: 10000,
        sslMode: "prefer",
        tls: {},
      },
      schema: "public",
      table: "readings",
      mapping: {
        columnNames: ["id", "latitude", "first"],
        paths: [
          column("id", "/@identity", ["identity"]),
          column("latitude", "/@location/@latitude", ["location", "latitude"]),
          column("first", "/@acceleration/#0", ["acceleration", 0]),
        ],
        autoCreate: false,
        autoEvolve: false,
        unknownFields: "warn",
        unmatched: "row",
        jsonStrings: "quote",
        timeStrings: "lenient",
        epochUnit: undefined,
        columnEpochUnits: ["id", "latitude", "first"].map((name) => [name, undefined]),
        changeEvents: undefined,
        transforms: [],
        key: undefined,
        conventions: {
          columnCase: "keep",
          columnTypes: "native",
          fieldsFrom: "message",
          fieldDefaults: false,
          include: [],
          exclude: [],
          tableNaming: "normalized",
          tableMapping: [],
          timeZone: "UTC",
        },
      },
      stateName: undefined,
      delivery: "synchronized",
      bufferBytes: 8000000,
      flushIntervalMs: 1000,
      nulHandling: "reject",
      valueFormat: { kind: "plain", isJson: false },
      keyFormat: undefined,
      copyFormat: "text",
      merge: undefined,
      tolerance: "none",
      deadLetterTable: undefined,
      deadLetterTopic: undefined,
      offsetGap: "fail",
    },
  ]);
  assert.deepEqual(structuredClone(loaded), loaded);
  assert.equal(loaded.notices.length, 1);
  assert.match(
    loaded.notices[0]!.text,
    /ignored: internal\.key\.converter, .*internal\.value\.converter\.schemas\.enable\.$/,
  );
});

const text = readFileSync(fixture("sink"), "utf8");
const flat = Object.fromEntries(
  text
    .split("\n")
    .filter((line) => /^\w/.test(line))
    .map((line) => line.split("=")),
);
const { name, ...config } = flat;
const utf16 = (content: string) => Buffer.from(content, "utf16le");

const FORMS = {
  "a byte-order mark": `\uFEFF${text}`,
  CRLF: text.replaceAll("\n", "\r\n"),
  "CR alone": text.replaceAll("\n", "\r"),
  "UTF-16LE": utf16(`\uFEFF${text}`),
  "UTF-16BE": utf16(`\uFEFF${text}`).swap16(),
  "UTF-16LE without a mark": utf16(text),
  "UTF-16BE without a mark": utf16(text).swap16(),
  "Latin-1": Buffer.from(text, "latin1"),
  "a Latin-1 comment among UTF-8": Buffer.concat([Buffer.from("# été\n", "latin1"), Buffer.from(text)]),
  "Unicode escapes": text.replaceAll("é", "\\u00E9"),
  colons: text.replaceAll("=", ": "),
  "spaces as separators": text.replaceAll("=", " "),
  "spaces all round": text.replaceAll("=", " = ").replaceAll("\n", " \t\n  ").replaceAll(",", ", "),
  continuations: text.replaceAll(/,(?=\S)/g, ",\\\r\n    "),
  "a space after a continuation": text.replaceAll(/,(?=\S)/g, ",\\ \n    "),
  "a list's trailing comma": text.replace("south", "south,"),
  "a key without a value": `${text}db.password\n`,
  "flat JSON": JSON.stringify(flat),
  "Connect's JSON": JSON.stringify({ name, config: { ...config, "tasks.max": 1, "db.url": null } }, null, 2),
  "a saved REST reply": JSON.stringify({ name, config: flat, tasks: [{ task: 0 }], type: "sink" }),
  "JSON in UTF-16": utf16(`\uFEFF${JSON.stringify(flat)}`),
};

for (const [form, content] of Object.entries(FORMS)) {
  test(`a file loads alike with ${form}`, () => {
    assert.deepEqual(loadFile(content).connectors, loadFile(text).connectors);
  });
}

test("a value in a legacy code page is read as Windows writes it, and the guess is told", () => {
  const loaded = loadFile(Buffer.from(`${properties(SINK)}db.password=\x80\xe9\n`, "latin1"));
  assert.equal(sinkOf(loaded).database.password, "€é");
  assert.match(said(loaded), /:9: db\.password: Is not UTF-8/);
});

test("a JSON number keeps its digits", () => {
  const json = JSON.stringify(SINK).replace("{", '{"db.password":90071992547409931,"tasks.max":2.0,');
  const sink = sinkOf(loadFile(json));
  assert.deepEqual([sink.database.password, sink.tasksMax], ["90071992547409931", 2]);
});

test("a file that cannot be read gets one problem that names the cause", () => {
  const cases: [string, RegExp][] = [
    [`${folder}/absent`, /does not exist/],
    [folder, /is a folder/],
    [save(Buffer.from([80, 75, 3, 4, 0, 0])), /not a text file/],
    [save("#".repeat(3_000_000)), /larger than 2 MiB/],
    [save("[]"), /not an object/],
    [save('{"a": 1 "b": 2}'), /comma expected/],
  ];
  for (const [file, cause] of cases) assertRefused(() => loadConfiguration([file], {}), undefined, cause);
  assert.equal(refusal(() => loadFile('{\n"a": 1,\n"b": oops\n}')).problems[0]!.line, 3);
});

test("a Windows path's \\u is not passed over", () => {
  assertRefused(
    () => loadWorker(save("ssl.truststore.location=C:\\users\\ca.pem"), {}),
    "ssl.truststore.location",
    /backslash/,
  );
});

test("the later of two lines wins, and says so", () => {
  const loaded = loadFile(`${properties(SINK)}db.table=other\n`);
  assert.equal(sinkOf(loaded).table, "other");
  assert.match(said(loaded), /:9: db\.table: Replaces the value on line 6/);
});

test("the worker's file is optional, and must come first", () => {
  const [worker, sink] = [fixture("worker"), fixture("sink")];
  const both = loadConfiguration([sink, save(properties(SINK))], {}).connectors;
  assert.deepEqual(
    both.map((each) => each.name),
    ["readings", "orders"],
  );
  assertRefused(() => loadConfiguration([worker], {}), "connector.class", /No connector/);
  assertRefused(() => loadConfiguration([sink, worker], {}), undefined, /worker's file first/);
  assertRefused(
    () => loadFile(properties({ ...SINK, "connector.class": undefined })),
    "connector.class",
    /needs a value/,
  );
});

test("two connectors share neither a name nor a group", () => {
  const [one, two] = [fixture("sink"), save(properties(SINK))];
  assertRefused(() => loadConfiguration([two, save(properties(SINK))], {}), "name", /same name/);
  assertRefused(
    () => loadConfiguration([one, two], { CONNECT_CONSUMER_GROUP_ID: "g" }),
    "consumer.override.group.id",
    /same consumer group/,
  );
});

test("CONNECT_* variables win over the worker's file", () => {
  const env = {
    CONNECT_BOOTSTRAP_SERVERS: "b:2",
    CONNECT_REST_A__B___C: "x",
    CONNECT_DB_PASSWORD: "x",
    OTHER: "x",
  };
  const { sink, notices } = load({}, { "bootstrap.servers": "a:1" }, env);
  assert.deepEqual(sink.kafka.brokers, [{ host: "b", port: 2 }]);
  assert.match(said({ notices }), /ignored: rest\.a_b-c\.$/);
  assert.equal(loadWorker(undefined, { CONNECT_OFFSET_FLUSH_INTERVAL_MS: "50" }).worker.flushIntervalMs, 50);
  assertRefused(
    () => loadWorker(undefined, { CONNECT_SECURITY_PROTOCOL: "TLS" }),
    "CONNECT_SECURITY_PROTOCOL",
    /SASL_SSL/,
  );
});
