// One connector: a line of figures, which opens to its plots, tasks, topics and tables.
import { copyOf, fill, showEach } from "./dom.js";
import { ago, brief, bytes, counted, duration, inNameOrder, period, whole } from "./format.js";
import { drawPlot } from "./plot.js";

function greatest(numbers) {
  const known = numbers.filter((each) => each !== undefined);
  return known.length > 0 ? Math.max(...known) : undefined;
}

function showPlot(figure, points, field, label) {
  const plot = figure.querySelector(".plot") ?? figure.appendChild(copyOf("plot"));
  const { top, spanMs } = drawPlot(plot.querySelector("svg"), points, field);
  fill(plot, {
    top: label(top),
    span: spanMs < 60_000 ? `${spanMs / 1000} s ago` : `${spanMs / 60_000} min ago`,
  });
}

function showRows(card, kind, items, fieldsOf) {
  const list = card.querySelector(`.${kind}s`);
  list.hidden = items.length === 0;
  showEach(list.querySelector("tbody"), kind, items, (row, item) => fill(row, fieldsOf(item)));
}

function routeOf({ topics, tables }) {
  const named = (items, noun) => (items.length === 1 ? items[0][noun] : counted(items.length, noun));
  if (topics.length === 0) return "";
  return named(topics, "topic") + (tables.length > 0 ? ` → ${named(tables, "table")}` : "");
}

function showDetails(card, { kind, throttling, tasks, topics, tables }, points, nowMs) {
  const isSource = kind === "source";
  fill(card, {
    throttling: throttling ?? "",
    rateUnit: isSource ? "events/s" : "messages/s",
    lagUnit: isSource ? "bytes" : "messages",
    shareName: isSource ? "Lag" : "Partitions",
  });
  showPlot(card.querySelector("figure.rate"), points, "rate", brief);
  showPlot(card.querySelector("figure.lag"), points, "lag", isSource ? bytes : brief);
  showRows(card, "task", tasks, (task) => ({
    id: task.id,
    state: task.state,
    workerId: task.workerId,
    share: isSource ? bytes(task.lag) : whole(task.partitions),
    messages: whole(task.messages),
    commit: duration(task.commits ? task.commitMs / task.commits : undefined),
    lastCommit: ago(task.lastCommitMs, nowMs),
    retries: whole(task.retries),
    deadLetters: whole(task.deadLetters),
  }));
  // Only lag that lasts moves a topic up, so that the rows of a busy sink stand still.
  const behindFirst = (a, b) => Number(b.ageMs > 0) - Number(a.ageMs > 0) || inNameOrder(a.topic, b.topic);
  showRows(card, "topic", topics.toSorted(behindFirst), (topic) => ({
    topic: topic.topic,
    partitions: whole(topic.partitions),
    lag: whole(topic.lag),
    age: period(topic.ageMs),
    margin: period(topic.marginMs),
  }));
  const waitingFirst = (a, b) => Number(!a.waiting) - Number(!b.waiting) || inNameOrder(a.table, b.table);
  showRows(card, "table", tables.toSorted(waitingFirst), (table) => ({
    table: table.table,
    waiting: table.waiting ?? "",
    rows: whole(table.rows),
    deadLetters: whole(table.deadLetters),
  }));
}

export function showConnector(card, connector, points, nowMs) {
  const { name, kind, state, lag, tasks, topics } = connector;
  const { rate } = points.at(-1);
  fill(card.querySelector("summary"), {
    name,
    route: [kind, connector.throttling && "throttled", routeOf(connector)].filter(Boolean).join(" · "),
    state,
    rate: rate === undefined ? brief(rate) : `${brief(rate)}/s`,
    lag: kind === "source" ? bytes(lag) : whole(lag),
    age: period(greatest(topics.map(({ ageMs }) => ageMs))),
    lastCommit: ago(greatest(tasks.map(({ lastCommitMs }) => lastCommitMs)), nowMs),
  });
  // Only what is open is drawn, so that many connectors with many tables cost little.
  card.ontoggle = () => card.open && showDetails(card, connector, points, nowMs);
  card.ontoggle();
}
