// The mistakes that a new user makes first, and what each command says about them.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { test } from "node:test";
import { createSource } from "../source/fixture.js";
import { kafkaBrokers } from "../support/kafka.js";
import { numbered } from "../support/messages.js";
import { runPenstock } from "../support/penstock.js";
import { createSink } from "../support/sink.js";

const EMPTY = /public\.events is empty, but the connector has stored offsets.*offsets reset --to earliest/;

test("a table that was made again is not left empty in silence", async (t) => {
  const sink = await createSink(t);
  await sink.produce(numbered(0, 3));
  assert.doesNotMatch((await sink.load()).stdout, EMPTY);
  assert.doesNotMatch((await sink.command(["check"])).stdout, EMPTY);

  await sink.db.query("DROP TABLE events; CREATE TABLE events (id bigint)");
  assert.match((await sink.command(["check"])).stdout, EMPTY);
  assert.match((await sink.load()).stdout, EMPTY);

  await sink.command(["offsets", "reset", "--to", "earliest"]);
  assert.doesNotMatch((await sink.load()).stdout, EMPTY);
  assert.deepEqual(await sink.ids(), [0, 1, 2]);
});

test("check passes a sink whose topic the source will make, and fails both while their registry is down", async (t) => {
  const [source, sink] = await Promise.all([createSource(t), createSink(t)]);
  const [, sinkFile] = sink.files({
    topics: `${source.name}.Event`,
    "value.converter": "AvroConverter",
    "value.converter.schema.registry.url": source.registry.url,
  });
  const check = () =>
    runPenstock(t, ["check", ...source.files({ topic: `${source.name}.\${schema}` }), sinkFile!]);
  const ready = await check();
  assert.equal(ready.code, 0, ready.output);
  assert.match(ready.stdout, /note .*\.Event does not exist yet\. The source will create it/);

  await source.registry.stop();
  const down = await check();
  assert.equal(down.code, 1, down.output);
  assert.equal(down.stdout.match(/FAIL .*cannot be reached.*check schema\.registry\.url/g)?.length, 2);
});

test("check fails a tolerant source if none of its events is good", async (t) => {
  const tolerant = { "errors.tolerance": "all", "errors.deadletterqueue.topic.name": "unused" };
  const source = await createSource(t, tolerant);
  const unknown = '{"schema":"Unknown:1","body":{}}\n';
  const check = (text: string) => {
    writeFileSync(source.log, text);
    return runPenstock(t, ["check", ...source.files()]);
  };
  const allBad = await check(unknown);
  assert.equal(allBad.code, 2, allBad.output);
  assert.match(allBad.stdout, /FAIL +None of these events is good/);

  const oneGood = await check(`\uFEFF{"schema":"Event:1","body":{"id":1,"note":""}}\n${unknown}`);
  assert.equal(oneGood.code, 0, oneGood.output);
  assert.match(oneGood.stdout, /app\.log at byte 3 goes to \S+ \{"schema"/);
});

test("a mistaken command exits 2, and says what to do", async (t) => {
  const sink = await createSink(t);
  await sink.produce(numbered(0, 1));
  const init = ["init", "--bootstrap-server", kafkaBrokers(), "--url", sink.db.url, "--topic"];
  const mistakes: [string[], RegExp, NodeJS.ProcessEnv?][] = [
    [[...init, sink.topic.slice(0, -1)], new RegExp(`Did you mean ${sink.topic}\\?`)],
    [[...init, sink.topic, "--create", "--table", "events"], /already exists\. Leave out --create/],
    [["init", sink.files()[1]!, "--topic", sink.topic], /a problem:\n.*a connector's file.*\n.*penstock run/],
    [["check", ...sink.files()], /FAIL +PENSTOCK_SCANNER is "quick"\. Set it/, { PENSTOCK_SCANNER: "quick" }],
  ];
  for (const [args, advice, env] of mistakes) {
    const { code, output } = await runPenstock(t, args, { env });
    assert.equal(code, 2, output);
    assert.match(output, advice);
  }
});
