// What the JDBC sinks' configs are read as.
import assert from "node:assert/strict";
import { test } from "node:test";
import { admitConnector } from "../../src/config/admission.js";
import { loadConfiguration, loadWorker } from "../../src/config/load.js";
import { tableNameFor } from "../../src/mapping/names.js";
import { maskConfig, unmask } from "../../src/service/http/masks.js";
import { assertRefused, properties, refusal, said, save, type Settings, sinkOf } from "../support/config.js";
import { CASES } from "./debezium-cases.js";
import { AIVEN, CONFLUENT, DEBEZIUM } from "./messages.js";

const BASE = {
  name: "orders",
  topics: "orders",
  "connection.url": "jdbc:postgresql://db:6432/shop?user=loader",
};

function load(className: string, changes: Settings = {}, worker: Settings = {}, env: Settings = {}) {
  const files = [worker, { ...BASE, "connector.class": className, ...changes }].map((keys) =>
    save(properties(keys)),
  );
  const loaded = loadConfiguration(files, env);
  return { ...loaded, sink: sinkOf(loaded), equivalent: loaded.equivalents.get("orders")! };
}

test("each class loads exactly once, by binary COPY, in Connect's consumer group", () => {
  for (const className of [CONFLUENT, DEBEZIUM, AIVEN]) {
    const { sink, notices } = load(className);
    assert.deepEqual(
      [sink.delivery, sink.copyFormat, sink.groupId, sink.merge, sink.keyFormat, notices],
      ["synchronized", "binary", "connect-orders", undefined, undefined, []],
    );
  }
});

test("the simple name means the sink that has the config's keys", () => {
  const meant = (keys: Settings) => /taken for (\S+)\./.exec(said(load("JdbcSinkConnector", keys)))![1];
  assert.deepEqual(
    [
      meant({ "auto.create": "true" }),
      meant({ "schema.evolution": "basic" }),
      meant({ "table.name.normalize": "true" }),
    ],
    [CONFLUENT, DEBEZIUM, AIVEN],
  );
  assertRefused(
    () => load("JdbcSink", { "auto.create": "true", "schema.evolution": "basic" }),
    "connector.class",
    /Three sinks/,
  );
});

test("a URL is read as the driver reads it", () => {
  const database = (url: string, more?: Settings) =>
    load(CONFLUENT, { "connection.url": `jdbc:postgresql:${url}`, ...more }).sink.database;
  const login = { "connection.user": "loser", "connection.password": "loses" };
  const { host, port, user, password, options, sslMode } = database(
    "//[::1]:5/a?user=b&password=c+d%26@e&currentSchema=f,%20g&ssl=true",
    login,
  );
  assert.deepEqual(
    [host, port, user, password, options, sslMode],
    ["::1", 5, "b", "c d&@e", "-c search_path=f,\\ g", "verify-full"],
  );
  assert.deepEqual(
    [database("shop", login).host, database("shop", login).database, database("//h/", login).database],
    ["localhost", "shop", "loser"],
  );
  assert.equal(
    database("//h/d?ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory").sslMode,
    "require",
  );
  assert.equal(database("//h/d", { "connection.sslmode": "require" }).sslMode, "require");
  const pair = database("//a,b:6/d?targetServerType=primary&channelBinding=require&tcpKeepAlive=false");
  assert.deepEqual(
    [pair.otherServers, pair.target, pair.channelBinding, pair.keepAlive],
    [[{ host: "b", port: 6 }], "read-write", "require", false],
  );
  assert.equal(database("//h/d?password=p&channel_binding=require").channelBinding, "require");
});

test("what a placeholder supplies is not searched again", () => {
  const env = { URL: "jdbc:postgresql://h/d?password=${env:OTHER}", OTHER: "other" };
  assert.equal(
    load(CONFLUENT, { "connection.url": "${env:URL}" }, {}, env).sink.database.password,
    "${env:OTHER}",
  );
});

test("each sink names tables by its own rules", () => {
  const cases: [string, Settings, string, string?][] = [
    [CONFLUENT, {}, '"Shop"."Order-Lines"'],
    [
      CONFLUENT,
      { "quote.sql.identifiers": "never", "table.name.format": "${topic}_Copy" },
      '"shop"."order-lines_copy"',
    ],
    [CONFLUENT, { "table.name.format": "shop.Sales.Orders" }, '"Orders"', '"Sales"'],
    [DEBEZIUM, {}, '"shop_order-lines"'],
    [
      DEBEZIUM,
      { "quote.identifiers": "true", "collection.name.format": "raw.${topic}" },
      '"Shop_Order-Lines"',
      "raw",
    ],
    [
      DEBEZIUM,
      { "collection.name.format": "${source.schema}.Of_${source.table}" },
      '"shop"."of_order-lines"',
    ],
    [AIVEN, { "table.name.normalize": "true", "table.name.format": "a.${topic}" }, '"a_Shop_Order_Lines"'],
    [AIVEN, { "topics.to.tables.mapping": "x:y, Shop.Order-Lines:raw.Lines" }, '"raw"."Lines"'],
  ];
  for (const [className, keys, table, schema = "${search_path}"] of cases) {
    const { sink } = load(className, keys);
    assert.deepEqual([tableNameFor(sink, "Shop.Order-Lines"), sink.schema], [table, schema]);
  }
});

test("our own keys win", () => {
  const { sink } = load(DEBEZIUM, {
    "db.host": "other",
    "db.table": "t",
    "db.copy.format": "text",
    "collection.name.format": "${source.name}",
  });
  assert.deepEqual(
    [sink.database.host, sink.database.database, sink.table, sink.copyFormat],
    ["other", "shop", "t", "text"],
  );
});

test("a default replaces null where the sink or its converter would have it so", () => {
  const fills = (className: string, keys?: Settings, worker?: Settings) =>
    load(className, keys, worker).sink.mapping.conventions.fieldDefaults;
  const keepsNull = {
    "value.converter": "JsonConverter",
    "value.converter.replace.null.with.default": "false",
  };
  assert.deepEqual(
    [
      fills(DEBEZIUM),
      fills(DEBEZIUM, {}, keepsNull),
      fills(CONFLUENT, keepsNull),
      fills(CONFLUENT, { ...keepsNull, "replace.null.with.default": "false" }),
    ],
    [true, false, true, false],
  );
});

test("what we do not have is refused at the user's own line", () => {
  const cases: [string, Settings, RegExp][] = [
    [CONFLUENT, { "connection.url": "jdbc:mysql://h/d?password=hunter2" }, /driver mysql.*only PostgreSQL/],
    [
      CONFLUENT,
      { "connection.url": "jdbc:postgresql://h/d?socketFactory=a.B&password=hunter2" },
      /socketFactory/,
    ],
    [
      CONFLUENT,
      { "connection.url": "jdbc:postgresql://a,b/d?password=hunter2&targetServerType=x" },
      /targetServerType/,
    ],
    [CONFLUENT, { "connection.url": undefined }, /needs a value/],
    [CONFLUENT, { "insert.mode": "upsert" }, /needs a key/],
    [CONFLUENT, { "delete.enabled": "true" }, /pk.mode=record_key/],
    [CONFLUENT, { "pk.fields": "a,b", "pk.mode": "kafka" }, /three columns/],
    [CONFLUENT, { "table.name.format": "other.a.b" }, /another database/],
    [CONFLUENT, { "dialect.name": "MySqlDatabaseDialect" }, /only PostgreSQL/],
    [CONFLUENT, { "value.converter": "io.confluent.connect.protobuf.ProtobufConverter" }, /Protobuf/],
    [CONFLUENT, { "value.converter": "StringConverter" }, /record_value/],
    [CONFLUENT, { "db.timezone": "Mars/Olympus" }, /not a time zone/],
    [CONFLUENT, { "db.tabel": "t" }, /db.table/],
    [DEBEZIUM, { predicates: "isTombstone" }, /Predicates/],
    [DEBEZIUM, { "collection.name.format": "${source.name}" }, /RegexRouter/],
    [DEBEZIUM, { "column.naming.strategy": "com.example.Snake" }, /ReplaceField/],
    [DEBEZIUM, { "primary.key.mode": "record_header" }, /headers are not named/],
  ];
  for (const [className, keys, text] of cases) {
    assertRefused(() => load(className, keys), Object.keys(keys)[0], text);
    assert.doesNotMatch(refusal(() => load(className, keys)).message, /hunter2/);
  }
});

test("tuning keys, stray keys and another vendor's get one notice", () => {
  const strays = {
    "batch.size": "9",
    "task.max": "1",
    "auto.create": "true",
    "db.name": "x",
    "db.timezone": "Asia/Seoul",
    "errors.retries": "1",
  };
  const { notices, sink } = load(DEBEZIUM, {
    ...strays,
    "connection.url": "jdbc:postgresql://h/d?useSSL=false",
  });
  assert.equal(notices.length, 1);
  for (const key of [...Object.keys(strays), "useSSL"]) assert.ok(notices[0]!.text.includes(key), key);
  assert.deepEqual([sink.mapping.autoCreate, sink.mapping.conventions.timeZone], [false, "UTC"]);
});

test("the equivalent in our own keys is read as the same sink", () => {
  const upserts = {
    "insert.mode": "upsert",
    "pk.mode": "record_key",
    "delete.enabled": "true",
    "auto.create": "true",
  };
  const configs: [string, Settings][] = [
    ...CASES.map(({ config }): [string, Settings] => [DEBEZIUM, config]),
    [
      CONFLUENT,
      {
        ...upserts,
        "fields.whitelist": "a",
        "timestamp.fields.list": "a",
        "db.timezone": "GMT+8",
        "connection.sslmode": "require",
      },
    ],
    [
      AIVEN,
      {
        "insert.mode": "multi",
        "pk.mode": "kafka",
        "topics.to.tables.mapping": "orders:o",
        "sql.quote.identifiers": "false",
      },
    ],
  ];
  for (const [className, keys] of configs) {
    const { sink, equivalent } = load(className, keys);
    assert.equal(equivalent["connector.class"], "PostgresSink");
    const again = loadConfiguration([save(properties(equivalent))], {});
    assert.deepEqual(sinkOf(again), sink);
    assert.doesNotMatch(said(again), /ignored/);
  }
});

test("passwords are masked, and do not follow a changed server", () => {
  const stored = {
    "connection.url": "jdbc:postgresql://h/d?user=a&password=hunter2",
    "connection.password": "hunter3",
  };
  const shown = maskConfig(stored);
  assert.deepEqual(Object.values(shown), ["jdbc:postgresql://h/d?user=a&password=********", "********"]);
  assert.deepEqual(unmask(shown, stored), { config: stored, faults: new Map() });
  const faults = (changes: object) => [...unmask({ ...shown, ...changes }, stored).faults.keys()].sort();
  assert.deepEqual(faults({ "connection.url": "jdbc:postgresql://other/d" }), ["connection.password"]);
  assert.deepEqual(faults({ "db.host": "other" }), ["connection.password", "connection.url"]);
});

test("a config that comes through REST reads no file or variable that the worker has not allowed", () => {
  const { worker } = loadWorker(undefined, {});
  for (const keys of [
    { "connection.url": `jdbc:postgresql://h/d?sslrootcert=${save("")}` },
    { "connection.password": "${env:SECRET}" },
    { "table.name.format": "${env:SECRET}" },
  ]) {
    const { problems } = admitConnector({ ...BASE, "connector.class": CONFLUENT, ...keys }, worker, {
      SECRET: "s",
    });
    assert.deepEqual(
      problems.map(({ key, message }) => [key, /off limits/.test(message)]),
      [[Object.keys(keys)[0], true]],
    );
  }
});
