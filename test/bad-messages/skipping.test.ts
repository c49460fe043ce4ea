// The command that an error gives is run by a shell, just as it was printed.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import { PROGRAM } from "../../dev/support/project.js";
import { createCluster, QUICK } from "../cluster/nodes.js";
import { createFolder } from "../support/fixtures.js";
import { lastLog, runPenstock } from "../support/penstock.js";
import { createSink } from "../support/sink.js";
import { until } from "../support/wait.js";

function runCommandIn(error: string) {
  const command = /To skip only this one, [^:]*: (.*)$/.exec(error)?.[1] ?? assert.fail(error);
  const script = `node=$1 program=$2; penstock() { "$node" "$program" "$@"; }; ${command}`;
  return promisify(execFile)("sh", ["-c", script, "sh", process.execPath, PROGRAM], {
    env: { ...process.env, no_proxy: "127.0.0.1" },
  });
}

for (const delivery of ["synchronized", "guaranteed"]) {
  test(`${delivery}: the printed command skips exactly the bad message, and only once`, async (t) => {
    const sink = await createSink(t, { settings: { "db.delivery": delivery } });
    await sink.produce(["{", '{"id":1}', '{"id":"many"}', '{"id":2}']);
    const [worker, connector] = sink.files();
    const oddlyNamed = join(createFolder(t), "the sink's $file.properties");
    copyFileSync(connector!, oddlyNamed);
    const run = () => runPenstock(t, ["run", "--until-caught-up", worker!, oddlyNamed]);

    const first = lastLog(await run()).msg;
    await runCommandIn(first);
    await runCommandIn(lastLog(await run()).msg);
    await assert.rejects(runCommandIn(first), /stands at offset 3 .* not at 0, so nothing was skipped/);
    assert.equal((await run()).code, 0);
    assert.deepEqual(await sink.ids(), [1, 2]);
  });
}

test("for a connector that was made through REST, the printed calls skip exactly the bad message", async (t) => {
  const sink = await createSink(t);
  await sink.produce(['{"id":1}', "{", '{"id":2}']);
  const node = await createCluster(t, QUICK).start("a");
  await node.ask("POST", "/connectors", { name: sink.name, config: sink.keys });
  const trace = await until(async () => (await node.tasks(sink.name))[0]?.trace, "the task to fail");
  await runCommandIn(trace);
  await sink.untilRows(2);
  assert.deepEqual(await sink.ids(), [1, 2]);
});
