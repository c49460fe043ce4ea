// Set PENSTOCK_TEST_SCREENSHOTS to a folder to keep pictures of the page.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { test, type TestContext } from "node:test";
import { chromium } from "playwright-core";
import { zeroCounters } from "../../src/actors/task.js";
import { cleanUp } from "../support/fixtures.js";
import { lacks } from "../support/needs.js";
import { connector, figures, sinkLag, startApi, WORKER_ID } from "./api.js";

const NAME = '<img src=x onerror="document.title=1">';
const TRACE = 'orders/2 at offset 1841: column "paid_at" holds <script>document.title=2</script><b>bold</b>';
const OTHER_NODE = "node-b:8083";

async function openBrowser(t: TestContext, url: string) {
  const browser = await chromium.launch({
    executablePath: execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
    args: ["--disable-gpu", "--disable-quic"],
  });
  cleanUp(t, () => browser.close());
  const page = await browser.newPage({ httpCredentials: { username: "viewer", password: "secret" } });
  const complaints: string[] = [];
  page.on("console", (message) => complaints.push(message.text()));
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("request", (request) => request.url().startsWith(url) || complaints.push(request.url()));
  return { page, complaints };
}

test("the page shows states, live plots and errors, with markup as text and nothing from outside", async (t) => {
  if (lacks(t, "chromium")) return;
  const api = await startApi(t, { "rest.basic.auth.users": "viewer:secret" });
  const tasks = [WORKER_ID, OTHER_NODE].map((workerId, id) => ({ id, workerId, state: "RUNNING" as const }));
  for (const each of [
    connector("readings", { tasks }),
    connector("logs", { kind: "source" }),
    connector(NAME, { tasks: [{ ...tasks[0]!, state: "FAILED", trace: TRACE }] }),
  ]) {
    api.state.connectors.set(each.name, each);
  }
  // Each reading is one second and 1,000 messages after the last, however slowly the browser asks.
  let seconds = 0;
  const recentErrors = [{ atMs: Date.now(), message: "The connection to PostgreSQL was lost." }];
  api.state.figures = () => {
    const messages = 1000 * ++seconds;
    const moving = {
      takenMs: seconds * 1000,
      counters: { ...zeroCounters(), messages, commits: 4, commitMs: 8240 },
    };
    return [
      ...tasks.map(({ id, workerId }) => figures("readings", { id, workerId, ...moving })),
      figures(NAME),
      figures("logs", {
        ...moving,
        recentErrors,
        files: [{ path: "/var/log/a", offset: 0, size: 2_500_000 }],
      }),
    ];
  };

  const partitions = [{ topic: "t", partition: 0, topicId: null, offset: 0, endOffset: 1200, ageMs: 8000 }];
  api.state.lags = () => [sinkLag("readings", { partitions })];

  const { page, complaints } = await openBrowser(t, api.url);
  const reply = await page.goto(`${api.url}/ui/`);
  assert.match(reply!.headers()["content-security-policy"]!, /^default-src 'none'; script-src 'self';/);

  const card = (name: string) => page.locator(".connector", { has: page.getByText(name, { exact: true }) });
  await card("readings").locator('.rate .line[d*="L"]').waitFor({ state: "attached" });
  const fields = async (name: string) =>
    (await card(name).locator("summary [data-field]").allTextContents()).join();
  assert.equal(await fields("readings"), "readings,sink · t,running,2K/s,1,200,8 s,–");
  assert.equal(await fields("logs"), "logs,source,running,1K/s,2.5 MB,–,–");
  assert.equal(await card(NAME).locator('summary [data-field="lag"]').textContent(), "–");
  assert.match((await card("readings").locator("tbody tr").nth(1).textContent())!, /node-b:8083.*2\.06 s/s);
  assert.deepEqual(await page.locator("#troubles :is(.state, a, pre)").allTextContents(), [
    "failed",
    NAME,
    TRACE,
  ]);
  assert.deepEqual(await page.locator("#errors pre").allTextContents(), [recentErrors[0]!.message]);
  assert.equal(await page.locator("main :is(img, script, b, button, form, input)").count(), 0);
  assert.equal(await page.title(), "(1) Penstock");
  assert.deepEqual(complaints, []);

  const pictures = [];
  const folder = process.env.PENSTOCK_TEST_SCREENSHOTS;
  for (const colorScheme of ["light", "dark"] as const) {
    await page.emulateMedia({ colorScheme });
    pictures.push(await page.screenshot({ clip: { x: 0, y: 0, width: 4, height: 4 } }));
    if (folder) await page.screenshot({ path: join(folder, `${colorScheme}.png`), fullPage: true });
  }
  assert.notDeepEqual(pictures[0], pictures[1]);

  await api.close();
  await page.getByText("The node does not answer").waitFor();
});

test("with 30 connectors and 100 tables, each trouble and its cause is on the first screen", async (t) => {
  if (lacks(t, "chromium")) return;
  const api = await startApi(t);
  const nodes = (api.state.nodes = [WORKER_ID, OTHER_NODE, "node-c:8083"]);
  const nouns = [
    "audit",
    "carts",
    "clicks",
    "invoices",
    "orders",
    "payments",
    "refunds",
    "searches",
    "stock",
    "visits",
  ];
  const names = [
    ...["eu", "us", "asia"].flatMap((region) => nouns.map((noun) => `${noun}-${region}`)).slice(1),
    "shop",
  ];
  const sinceMs = Date.now() - 12.5 * 60_000;
  const down = { sinceMs, trouble: "Cannot connect to PostgreSQL at db-asia:5432: connection refused." };
  const bad =
    'payments-us/2 at offset 1841: column "paid_at" is a timestamp, but the message holds the number 1700000101. Set db.epoch.unit.paid_at to s, ms, us or ns.';
  const conditions: Record<string, object> = {
    "payments-us": { state: "FAILED", trace: bad, sinceMs },
    "orders-asia": down,
    "stock-asia": down,
  };
  const workerOf = (name: string) => nodes[names.indexOf(name) % 3]!;
  const topicsOf = (name: string) =>
    name === "shop" ? Array.from({ length: 100 }, (_, i) => `shop_${i}`) : [name];
  for (const name of names) {
    const tasks = [{ id: 0, state: "RUNNING" as const, workerId: workerOf(name), ...conditions[name] }];
    api.state.connectors.set(name, connector(name, { tasks }));
  }
  let seconds = 0;
  api.state.figures = () => {
    seconds++;
    return names.map((name, i) => {
      const messages = 50_000 + (name in conditions ? 0 : 370 * (i + 1) * seconds);
      return figures(name, {
        workerId: workerOf(name),
        takenMs: seconds * 1000,
        lastCommitMs: name in conditions ? sinceMs : Date.now(),
        counters: { ...zeroCounters(), messages, commits: 4, commitMs: 50 },
        tables: topicsOf(name).map((topic) => ({
          table: `public.${topic.replace("-", "_")}`,
          rows: 500,
          deadLetters: 0,
          waiting: undefined,
        })),
      });
    });
  };
  api.state.lags = () =>
    names.map((name, i) => {
      const growth = name === "visits-us" ? { sinceMs, from: 1200 } : undefined;
      const waits = growth ?? name in conditions;
      const figure = waits
        ? { endOffset: 20_900 + 731 * i, ageMs: growth ? 310_000 : 750_000, retentionMs: 604_800_000 }
        : { endOffset: 7 * i, ageMs: 0 };
      const partitions = topicsOf(name).map((topic) => ({
        topic,
        partition: 0,
        topicId: null,
        offset: 0,
        ...figure,
      }));
      return sinkLag(name, { growth, partitions });
    });

  const { page, complaints } = await openBrowser(t, api.url);
  await page.goto(`${api.url}/ui`);
  await page.getByText("11.1K/s").waitFor();
  const troubles = (await page.locator("#troubles li").allInnerTexts()).map((text) =>
    text.replace(/\s+/g, " "),
  );
  assert.equal(troubles.length, 3);
  assert.match(troubles[0]!, /^failed payments-us since .*, for 1\d min payments-us\/2 at offset 1841/);
  assert.match(troubles[1]!, /^retrying orders-asia stock-asia since .* Cannot connect/);
  assert.match(troubles[2]!, /^lagging visits-us since .* Lag has grown from 1,200 to 34,058 messages/);
  const { y, height } = (await page.locator("#troubles").boundingBox())!;
  assert.ok(y + height < page.viewportSize()!.height);
  assert.equal(await page.locator(".connector strong").first().textContent(), "payments-us");
  assert.equal(
    await page.locator("#summary").textContent(),
    "30 connectors · 30 tasks · 3 nodes · 4 in trouble",
  );
  assert.match((await page.locator("#nodes li").first().textContent())!, /node-a:8083 10 tasks.* this node/);
  const folder = process.env.PENSTOCK_TEST_SCREENSHOTS;
  if (folder)
    await page.screenshot({
      path: join(folder, "many.png"),
      clip: { x: 64, y: 0, width: 1152, height: 600 },
    });

  await page.getByText("100 topics → 100 tables").click();
  await page.locator("[open] .tables tbody tr").nth(99).waitFor({ state: "attached" });
  assert.equal(await page.locator("[open] .topics tbody tr").count(), 100);
  assert.ok((await page.locator("body").boundingBox())!.height < 2400);
  assert.deepEqual(complaints, []);
  if (folder) await page.screenshot({ path: join(folder, "open.png"), fullPage: true });
});
