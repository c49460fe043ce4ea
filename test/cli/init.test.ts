import assert from "node:assert/strict";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { recordLoaderFor } from "../../src/actors/sink/sink-table.js";
import { proposeConnector } from "../../src/cli/init-connector.js";
import { Formats } from "../../src/cli/init-formats.js";
import { connectorFile, createStatements, type Target } from "../../src/cli/init-output.js";
import { proposeTable } from "../../src/cli/init-tables.js";
import { loadConfiguration, loadWorker } from "../../src/config/load.js";
import type { SinkConfig } from "../../src/config/sink.js";
import type { Shape } from "../../src/json/shape.js";
import { describeTable } from "../../src/postgres/catalog.js";
import { Namer } from "../../src/postgres/naming.js";
import { save, sinkOf } from "../support/config.js";
import { createFolder, uniqueName } from "../support/fixtures.js";
import { createTopic, kafkaBrokers, produce, withAdmin } from "../support/kafka.js";
import { numbered } from "../support/messages.js";
import { runPenstock } from "../support/penstock.js";
import { createDatabase } from "../support/postgres.js";
import { BLANK, connect } from "../support/table.js";
import { toRecord } from "../support/record-loader.js";
import { trials } from "../support/trials.js";

const TARGET: Omit<Target, "url"> = {
  name: "t",
  subscription: ["topics", "t"],
  table: "t",
  bootstrapServer: undefined,
};

const IRREGULAR = [
  `{"orderId":9007199254740993,"total":12,"paid":true,"user":{"id":"a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11","Name":"x"},
    "placedAt":"2026-01-01T09:00:00.5+01:00","lines":[{"sku":1}],"code":7,"user_id":1,"a/b, c":1,"gift":null}`,
  `{"orderId":2,"total":0.10,"user":null,"placedAt":"2026-01-02T00:00:00Z","code":"seven","local":"2026-01-01T09:00:00",
    "order":123456789012345678901234567890,"2nd":"a\\u0000","xmin":{}}`,
];

test("from a topic to rows: init writes a file and a table that load every sampled message", async (t) => {
  const [db, topic] = await Promise.all([
    createDatabase(t),
    createTopic(t, { name: uniqueName("Shop.Orders"), partitions: 2 }),
  ]);
  await produce(topic, [...IRREGULAR, null, "not JSON"]);
  const options = { cwd: createFolder(t), env: { DATABASE_URL: db.url } };
  const words = ["init", "--topic", topic, "--bootstrap-server", kafkaBrokers(), "--table", "orders"];
  const made = await runPenstock(t, [...words, "--create", "--write"], options);
  assert.equal(made.code, 0, made.output);
  assert.ok(made.stdout.includes(readFileSync(join(options.cwd, "orders.properties"), "utf8")));
  const { groups } = await withAdmin((admin) => admin.listGroups());
  assert.ok(!groups.some(({ groupId }) => groupId.includes(topic)), "no group was joined");

  const columns = await db.query(
    "SELECT attname, format_type(atttypid, null) FROM pg_attribute WHERE attrelid = 'orders'::regclass AND attnum > 0",
  );
  const types = Object.fromEntries(columns.map((column) => [column.attname, column.format_type]));
  assert.deepEqual([types.user_id, types.user_id_2].sort(), ["bigint", "uuid"]);
  assert.deepEqual(
    { ...types, user_id: "", user_id_2: "" },
    {
      order_id: "bigint",
      total: "numeric",
      paid: "boolean",
      user_id: "",
      user_id_2: "",
      user_name: "text",
      placed_at: "timestamp with time zone",
      lines: "jsonb",
      code: "jsonb",
      a_b_c: "bigint",
      gift: "jsonb",
      local: "timestamp without time zone",
      order_: "numeric",
      _2nd: "json",
      xmin_: "jsonb",
      kafka_partition: "integer",
      kafka_offset: "bigint",
    },
  );

  assert.equal((await runPenstock(t, ["run", "--until-caught-up", "orders.properties"], options)).code, 0);
  assert.deepEqual(await db.query("SELECT order_id, total, a_b_c, code FROM orders ORDER BY 1"), [
    { order_id: "2", total: "0.10", a_b_c: null, code: "seven" },
    { order_id: "9007199254740993", total: "12", a_b_c: "1", code: 7 },
  ]);
  assert.equal(
    await db.value("SELECT convert_from(kafka_value, 'UTF8') FROM orders_dead_letters"),
    "not JSON",
  );
  assert.equal((await runPenstock(t, [...words, "--write"], options)).code, 2, "no file is overwritten");
});

test("init samples both ends of a topic, looks inside envelopes, and prints no password", async (t) => {
  const topic = await createTopic(t);
  const wrap = (payload: string) => `{"schema":{"type":"struct"},"payload":${payload}}`;
  await produce(topic, ["null", ...numbered(0, 100), '{"late":true}'].map(wrap));
  const file = join(createFolder(t), "sink.properties");
  const url = "postgres://me:hush@127.0.0.1:1/db";
  const { stdout, output } = await runPenstock(
    t,
    ["init", "--topic", topic, "--sample", "10", "--url", url, "--write", file],
    {
      env: { CONNECT_BOOTSTRAP_SERVERS: kafkaBrokers() },
    },
  );
  assert.match(stdout, /From 9 messages.*\n.*\n {2}id +bigint,\n {2}late +boolean,\n {2}kafka_partition/);
  assert.doesNotMatch(output, /hush/);
  assert.ok(readFileSync(file, "utf8").includes(url));
  assert.equal(statSync(file).mode & 0o077, 0);
});

test("whatever the messages, the proposal loads all that hold a value", async (t) => {
  const { url } = await createDatabase(t);
  const db = await connect(t, url);
  const file = join(createFolder(t), "sink.properties");
  const key = fc.oneof(
    fc.string({ maxLength: 4 }),
    fc.string({ unit: "binary", maxLength: 3 }),
    fc.constantFrom("a", "A", "${env:X}", "/|~^!;", "\\", " ", "x".repeat(80)),
  );
  const scalar = fc.oneof(
    fc.jsonValue({ stringUnit: "binary", maxDepth: 1 }),
    fc.constantFrom("\ud83d", "\0", "", "2026-02-30T00:00:00Z"),
  );
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof({ maxDepth: 4 }, scalar, fc.dictionary(key, tie("value"), { maxKeys: 4 })),
  }));
  const message = fc.oneof(
    { arbitrary: fc.dictionary(key, value, { minKeys: 1 }), weight: 12 },
    { arbitrary: value, weight: 1 },
  );

  const formats = new Formats(loadWorker(undefined, {}).worker, undefined);
  // One that holds nothing may match no path, and the file has such messages rejected.
  const holdsValue = (json: unknown): boolean =>
    json !== null &&
    (typeof json !== "object" || Array.isArray(json) || Object.values(json).some(holdsValue));

  const property = fc.asyncProperty(fc.array(message, { minLength: 1, maxLength: 5 }), async (messages) => {
    const values = messages.map((each) => Buffer.from(JSON.stringify(each)));
    const records = values.map((value) => ({ ...BLANK, value }));
    const sample = { table: "t", topics: ["t"], records, isCompacted: false, partitionCount: 1 };
    const proposed = await proposeTable(sample, formats, { depth: undefined, isShared: false });
    fc.pre(proposed !== undefined);
    const { shape } = proposed.values;
    assert.deepEqual(proposed.values.problems, []);
    const proposal = proposeConnector([proposed], formats, false);
    writeFileSync(file, connectorFile({ ...TARGET, url }, proposal, { withPassword: true }));
    const config = loadConfiguration([file], {}).connectors[0] as SinkConfig;
    for (const { path } of config.mapping.paths?.slice(0, -2) ?? []) {
      const steps = path.source === "value" ? path.steps : assert.fail(path.text);
      assert.ok(
        steps.reduce<Shape | undefined>((inner, step) => inner?.members.get(step as string), shape),
        path.text,
      );
    }
    await db.begin();
    try {
      await db.query(createStatements(proposal));
      const table = await describeTable(db, config, "t");
      const fates = await recordLoaderFor(db, config, "t", table, () => undefined).load(records);
      assert.deepEqual(
        fates.filter(({ kind }, i) => kind === "bad" && holdsValue(messages[i])),
        [],
      );
    } finally {
      await db.query("ROLLBACK");
    }
  });
  await fc.assert(property, trials(20260104, 60));
});

for (const format of ["binary", "text"]) {
  test(`in ${format}, a proposed column drops no later value's time of day or zone`, async (t) => {
    const { url } = await createDatabase(t);
    const db = await connect(t, url);
    const formats = new Formats(loadWorker(undefined, {}).worker, undefined);
    const good = toRecord({ day: "2024-02-29", seen: "2024-02-29T10:00:00.5" });
    const sample = { table: "t", topics: ["t"], records: [good], isCompacted: false, partitionCount: 1 };
    const proposed = await proposeTable(sample, formats, { depth: undefined, isShared: false });
    const proposal = proposeConnector([proposed!], formats, false);
    const text = connectorFile({ ...TARGET, url }, proposal, { withPassword: true });
    const config = sinkOf(loadConfiguration([save(text.replace("=binary", `=${format}`))], {}));
    const later = [
      { day: "2024-03-01T10:00:00" },
      { day: "2024-03-01 23:00:00-05" },
      { day: "March 1, 2024 10:00" },
      { seen: "2024-03-01T10:00:00+02:00" },
      { seen: "2024-03-01 10:00:00 PST" },
    ];
    await db.begin();
    await db.query(createStatements(proposal));
    const loader = recordLoaderFor(db, config, "t", await describeTable(db, config, "t"), () => undefined);
    const fates = await loader.load([...later.map(toRecord), good]);
    assert.deepEqual(await db.query("SELECT day::text, seen::text FROM t"), [
      { day: "2024-02-29", seen: "2024-02-29 10:00:00.5" },
    ]);
    const causes = fates.flatMap((fate) => (fate.kind === "bad" ? fate.cause : []));
    assert.equal(causes.length, later.length);
    for (const cause of causes) assert.match(cause, /change the column's type.*db\.time\.strings=lenient/);
  });
}

test("the printed URL loses its password, and nothing else", () => {
  const printed = (url: string) =>
    /^db\.url=(.*)/m.exec(
      connectorFile({ ...TARGET, url }, { tables: [], sections: [] }, { withPassword: false }),
    )![1];
  assert.equal(printed("postgres://db:5432/shop?user=me@corp"), "postgres://db:5432/shop?user=me@corp");
  assert.equal(printed("postgres://me:hu@sh@db/shop?options=a@b"), "postgres://me@db/shop?options=a@b");
  assert.equal(printed("postgres://me@corp:hush@db/shop"), "postgres://me@corp@db/shop");
  assert.equal(printed("postgres://me@db:5432/shop?password=hush"), "postgres://me@db:5432/shop");
});

test("no proposed name is a word that this server reserves", async (t) => {
  const db = await createDatabase(t);
  const words = await db.query("SELECT word FROM pg_get_keywords() WHERE catcode IN ('R', 'T')");
  assert.ok(words.length > 90);
  assert.deepEqual(
    words.filter(({ word }) => new Namer().name([word], "") === word),
    [],
  );
});
