// Asks the node for its overview every second, and shows it: trouble first, then connectors, nodes and past errors.
import { showConnector } from "./connector.js";
import { byId, fill, setText, showEach } from "./dom.js";
import { counted, inNameOrder, moment, period } from "./format.js";
import { History } from "./history.js";

const POLL_MS = 1000;
const TIMEOUT_MS = 10_000;
/** With more connectors than this, each starts as one line. */
const MOST_OPEN = 3;
const GRAVEST_FIRST = ["failed", "expiring", "retrying", "lagging", "unmeasured"];

let histories = new Map();

const gravityOf = ({ kind }) => GRAVEST_FIRST.indexOf(kind);

function reveal(name) {
  const card = [...byId("connectors").children].find(({ dataset }) => dataset.key === name);
  card.open = true;
  card.scrollIntoView();
}

/** An outage strikes many connectors with one cause, which is told once. */
function showTroubles(connectors, nowMs) {
  const groups = new Map();
  for (const { name, troubles, tasks: all } of connectors) {
    for (const { kind, cause, sinceMs = Infinity, tasks = all } of troubles) {
      const key = `${kind} ${cause}`;
      const group = groups.get(key) ?? { kind, cause, sinceMs, struck: [] };
      const some = tasks.length < all.length ? ` (task ${tasks.join(", ")})` : "";
      group.struck.push({ name, label: name + some });
      groups.set(key, { ...group, sinceMs: Math.min(sinceMs, group.sinceMs) });
    }
  }
  const inOrder = [...groups.values()].sort((a, b) => gravityOf(a) - gravityOf(b));
  byId("trouble-panel").hidden = inOrder.length === 0;
  showEach(byId("troubles"), "trouble", inOrder, (item, { kind, cause, sinceMs, struck }) => {
    const since = sinceMs === Infinity ? "" : `since ${moment(sinceMs)}, for ${period(nowMs - sinceMs)}`;
    fill(item, { state: kind, cause, since });
    showEach(item.querySelector(".struck"), "link", struck, (link, { name, label }) => {
      setText(link, label);
      link.onclick = (event) => {
        event.preventDefault();
        reveal(name);
      };
    });
  });
}

function showConnectors(connectors, nowMs) {
  const known = histories;
  histories = new Map(connectors.map(({ name }) => [name, known.get(name) ?? new History()]));
  const rankOf = ({ troubles }) => Math.min(GRAVEST_FIRST.length, ...troubles.map(gravityOf));
  const show = (card, connector) => {
    if (!known.has(connector.name)) card.open = connectors.length <= MOST_OPEN;
    const history = histories.get(connector.name);
    history.add(connector, Date.now());
    showConnector(card, connector, history.points, nowMs);
  };
  byId("empty").hidden = connectors.length > 0;
  byId("connector-panel").hidden = connectors.length === 0;
  const inOrder = connectors.toSorted((a, b) => rankOf(a) - rankOf(b));
  showEach(byId("connectors"), "connector", inOrder, show, ({ name }) => name);
}

function showNodes(nodes, tasks, self) {
  byId("node-panel").hidden = nodes.length === 0;
  showEach(byId("nodes"), "node-item", [...new Set(nodes)], (item, workerId) => {
    const own = tasks.filter((task) => task.workerId === workerId);
    const inState = (state) => own.filter((task) => task.state === state).length;
    const troubled = ["failed", "retrying"].filter(inState).map((state) => `${inState(state)} ${state}`);
    const remarks = [counted(own.length, "task"), ...troubled, workerId === self && "this node"];
    fill(item, { workerId, tasks: remarks.filter(Boolean).join(" · ") });
  });
}

function showAlarm(text) {
  byId("alarm").hidden = text === undefined;
  setText(byId("alarm"), text ?? "");
}

function show({ workerId, version, healthProblem, nowMs, nodes, connectors, errors }) {
  const tasks = connectors.flatMap((connector) => connector.tasks);
  const troubled = connectors.filter(({ troubles }) => troubles.length > 0).length;
  const summary = [
    counted(connectors.length, "connector"),
    counted(tasks.length, "task"),
    counted(nodes.length, "node"),
  ];
  if (troubled > 0) summary.push(`${troubled} in trouble`);
  document.title = troubled > 0 ? `(${troubled}) Penstock` : "Penstock";
  setText(byId("summary"), summary.join(" · "));
  setText(byId("node"), `${workerId} · ${version}`);
  showAlarm(healthProblem);
  const byName = connectors.toSorted((a, b) => inNameOrder(a.name, b.name));
  showTroubles(byName, nowMs);
  showConnectors(byName, nowMs);
  showNodes(nodes, tasks, workerId);
  byId("no-errors").hidden = errors.length > 0;
  showEach(byId("errors"), "error", errors, (item, { connector, task, atMs, message }) =>
    fill(item, { when: moment(atMs), where: `${connector}, task ${task}`, message }),
  );
}

async function poll() {
  try {
    // fetch refuses a relative URL on a page whose own holds a login.
    const url = new URL("ui/overview", location.origin + location.pathname);
    const reply = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    const body = await reply.json();
    if (!reply.ok) throw new Error(body.message);
    show(body);
    document.body.classList.remove("stale");
  } catch (error) {
    document.body.classList.add("stale");
    showAlarm(`The node does not answer, so these figures are old. ${error.message}`);
  }
  setTimeout(poll, POLL_MS);
}

await poll();
