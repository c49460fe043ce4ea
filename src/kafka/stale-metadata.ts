/**
 * A broker that is cut off from the controller goes on answering. It says that it still leads its partitions, and
 * that they hold nothing new. Only another broker can tell otherwise.
 */
import { Failure } from "../core/failure.js";
import { byName, nameOf } from "../core/partitions.js";
import { unlessAborted } from "../core/waiting.js";
import type { Metadata, Route } from "./protocol/requests.js";
import { type Address, addressText } from "./socket.js";

const CHECK_EVERY_MS = 5000;
/** The second broker may be down, which must not hold up the first one's answer. */
const SECOND_BROKER_WAIT_MS = 1000;

/** Now and then puts a question for metadata to a second broker, each in turn. */
export class MetadataCrossCheck {
  private dueAtMs = 0;
  private turn = 0;

  /** `prefer` hears of a broker that knows better, even if its answer comes too late for `newest`. */
  constructor(private readonly prefer: (broker: Address) => void) {}

  async newest(
    first: Metadata,
    from: Address,
    ask: (broker: Address) => Promise<Metadata>,
  ): Promise<Metadata> {
    if (first.brokers.length < 2 || performance.now() < this.dueAtMs) return first;
    this.dueAtMs = performance.now() + CHECK_EVERY_MS;
    const others = first.brokers.filter((broker) => addressText(broker) !== addressText(from));
    const other = others[this.turn++ % others.length] ?? from;
    const asking = ask(other).then((second) => {
      if (!isNewer(second, first)) return first;
      this.prefer(other);
      return second;
    });
    return await unlessAborted(asking, AbortSignal.timeout(SECOND_BROKER_WAIT_MS)).catch(() => first);
  }
}

/** Keeps the routes of what is being fetched fresh, since a fetch from such a broker never fails. */
export class LeaderWatch {
  private readonly latest = new Map<string, Route>();
  /** Since the last refresh. */
  private readonly fetchedTopics = new Set<string>();
  private dueAtMs = performance.now() + CHECK_EVERY_MS;

  /** `refresh` must lead to `note`. */
  constructor(private readonly refresh: (topics: string[]) => Promise<unknown>) {}

  note(routes: Route[]): void {
    for (const route of routes) this.latest.set(nameOf(route), route);
    // The group's own look at these topics serves as well.
    const noted = new Set(routes.map(({ topic }) => topic));
    if (this.fetchedTopics.size > 0 && [...this.fetchedTopics].every((topic) => noted.has(topic)))
      this.dueAtMs = Math.max(this.dueAtMs, performance.now() + CHECK_EVERY_MS);
  }

  /** Call it before each fetch. It throws if a leader has been replaced. */
  check(wanted: Route[]): void {
    for (const route of wanted) {
      this.fetchedTopics.add(route.topic);
      const { leader, leaderEpoch } = this.latest.get(nameOf(route)) ?? route;
      if (leader !== route.leader && leaderEpoch >= route.leaderEpoch)
        throw new Failure("outage", `Broker ${route.leader} no longer leads ${nameOf(route)}.`);
    }
    if (performance.now() < this.dueAtMs) return;
    this.dueAtMs = Infinity;
    // The fetches themselves report a cluster that cannot be reached.
    void Promise.allSettled([this.refresh([...this.fetchedTopics])]).then(
      () => (this.dueAtMs = performance.now() + CHECK_EVERY_MS),
    );
    this.fetchedTopics.clear();
  }
}

/** Whether one broker's metadata knows of an election, or of a fenced broker, that another's does not. */
function isNewer(one: Metadata, other: Metadata): boolean {
  const others = byName(other.topics.flatMap(({ routes }) => routes));
  const epochLeads = one.topics
    .flatMap(({ routes }) => routes)
    .map((route) => {
      const same = others.get(nameOf(route));
      return same?.topicId === route.topicId ? route.leaderEpoch - same.leaderEpoch : 0;
    });
  if (epochLeads.length < others.size || epochLeads.some((lead) => lead < 0)) return false;
  const listed = new Set(one.brokers.map(({ nodeId }) => nodeId));
  return epochLeads.some((lead) => lead > 0) || other.brokers.some(({ nodeId }) => !listed.has(nodeId));
}
