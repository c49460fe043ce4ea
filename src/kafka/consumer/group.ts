/** A task's place in its consumer group, which shares out the partitions of the subscribed topics. */
import type { ConsumerSettings } from "../../config/consumer.js";
import type { Subscription } from "../../config/subscription.js";
import { Failure } from "../../core/failure.js";
import type { GroupOffset, TopicPartition } from "../../core/partitions.js";
import { pause, untilNextBeatMs } from "../../core/waiting.js";
import { assign, ASSIGNOR, describeMember, readAssignment } from "./assignment.js";
import type { Cluster } from "../cluster.js";
import type { Coordinator } from "./coordinator.js";
import { BrokerRefusal, Code, isRefusal } from "../protocol/errors.js";
import { isOutdated, Membership, type Round } from "./membership.js";
import type { Route } from "../protocol/requests.js";
import { anyRecreated } from "./topic-ids.js";

/** One round of the group's life, in which this member owns some partitions. */
export interface Generation {
  partitions: TopicPartition[];
  /** Every partition of the subscription, whoever owns it. */
  subscribed: TopicPartition[];
  /** Aborts when it is time to commit and rejoin. */
  ending: AbortSignal;
  /** Throws unless the coordinator still counts this member as the partitions' owner. */
  confirm(): Promise<void>;
  commit(positions: GroupOffset[]): Promise<void>;
}

/** The default of Kafka's Java consumer, and so of Kafka Connect's tasks. */
const JAVA_SESSION_TIMEOUT_MS = 45_000;
const LAPSE_MARGIN_MS = 15_000;

export class GroupMember {
  readonly coordinator: Coordinator;
  private readonly membership: Membership;
  /** Since when the members of another program have kept this one out. */
  private keptOutSinceMs: number | undefined;

  constructor(
    private readonly cluster: Cluster,
    groupId: string,
    private readonly subscription: Subscription,
    private readonly times: ConsumerSettings,
    /** A commit that went unanswered may yet arrive, after later ones. Ruling that out costs a rebalance. */
    private readonly fencesLateCommits = false,
  ) {
    this.membership = new Membership(
      cluster,
      groupId,
      { name: ASSIGNOR, member: "this task", assign },
      times,
    );
    this.coordinator = this.membership.coordinator;
  }

  async join(): Promise<Generation> {
    this.membership.endRound();
    const subscribed = await this.cluster.routes(this.subscription);
    const round = await this.membership.join(describeMember(subscribed)).catch((error: unknown) => {
      throw this.allowForLapse(error);
    });
    this.keptOutSinceMs = undefined;
    const { committer, ending } = round;
    void this.watchTopics(subscribed, round);
    const noticeEnd = (error: unknown): never => {
      if (isOutdated(error)) ending.abort();
      throw error;
    };
    const fenceIfUnanswered = (error: unknown): never => {
      if (this.fencesLateCommits && !(error instanceof BrokerRefusal)) {
        this.membership.renounceMemberId();
        ending.abort();
      }
      return noticeEnd(error);
    };
    return {
      partitions: readAssignment(round.assignment),
      subscribed,
      ending: ending.signal,
      confirm: () => this.membership.heartbeat(committer).catch(noticeEnd),
      commit: (positions) => this.coordinator.commit(committer, positions).catch(fenceIfUnanswered),
    };
  }

  leave(): Promise<void> {
    return this.membership.leave();
  }

  /** A member that was killed stays in the group until its session times out. One that stays longer is alive. */
  private allowForLapse(error: unknown): unknown {
    if (!isRefusal(error, Code.InconsistentGroupProtocol)) return error;
    const limitMs = Math.max(JAVA_SESSION_TIMEOUT_MS, this.times.sessionTimeoutMs) + LAPSE_MARGIN_MS;
    if (performance.now() - (this.keptOutSinceMs ??= performance.now()) > limitMs) return error;
    return new Failure(
      "outage",
      `Another program, such as Kafka Connect, has members in the group ${this.coordinator.groupId}. ` +
        "If it was killed, they leave when their session.timeout.ms has passed. If it is running, stop the connector there.",
      { cause: error },
    );
  }

  private async watchTopics(subscribed: Route[], { ending, over }: Round): Promise<void> {
    const joinedWith = describeMember(subscribed);
    while (!ending.signal.aborted) {
      await pause(untilNextBeatMs(this.times.metadataMaxAgeMs), over);
      if (over.aborted) return;
      // Heartbeats and fetches report an unreachable cluster, so this need not.
      const routes = await this.cluster.routes(this.subscription).catch(() => undefined);
      if (routes && (!describeMember(routes).equals(joinedWith) || anyRecreated(subscribed, routes)))
        ending.abort();
    }
  }
}
