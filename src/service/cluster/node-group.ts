/** A node's place in the cluster's consumer group. Tasks go on running through a rebalance, unless it moves them. */
import type { ClusterSettings } from "../../config/cluster.js";
import { Failure } from "../../core/failure.js";
import type { Log } from "../../core/log.js";
import { Backoff, onAbort, pause, unlessAborted } from "../../core/waiting.js";
import { UserData } from "../../kafka/consumer/assignment.js";
import type { Cluster } from "../../kafka/cluster.js";
import { Code, isRefusal } from "../../kafka/protocol/errors.js";
import { type GroupProtocol, Membership, type Round } from "../../kafka/consumer/membership.js";
import {
  type Applicant,
  type Demand,
  type NodeIdentity,
  place,
  type Placement,
  type Reading,
} from "./placement.js";

/** It carries the version of what the nodes tell each other. */
const PROTOCOL = "penstock-nodes-1";

/** All that a placement depends on, beside who is there. */
export interface Outlook {
  demands: Demand[];
  readings: Reading[];
}

export class NodeGroup {
  placement: Placement = { nodes: [], tasks: [] };
  /** Why the node is out of touch with the group, while it is. */
  trouble: string | undefined;
  private readonly membership: Membership;
  private outlook: Outlook = { demands: [], readings: [] };
  private round: Round | undefined;

  constructor(
    cluster: Cluster,
    private readonly settings: ClusterSettings,
    private readonly self: NodeIdentity,
    private readonly log: Log,
  ) {
    const protocol: GroupProtocol = {
      name: PROTOCOL,
      member: "this node",
      assign: (all) => this.assign(all),
    };
    this.membership = new Membership(cluster, settings.groupId, protocol, settings);
  }

  /** Kafka would let us into the group of a Java cluster that is down, and then keep its workers out. */
  async requireNoJavaWorkers(): Promise<void> {
    if ((await this.membership.coordinator.describe()).kind !== "connect") return;
    throw new Failure(
      "mistake",
      `The group ${this.settings.groupId} belongs to a Java Kafka Connect cluster, whose workers cannot share it ` +
        "with Penstock's nodes. Set another group.id, and new topics in config.storage.topic and status.storage.topic.",
    );
  }

  /** Asks for a new placement if the outlook has changed. */
  expect(outlook: Outlook): void {
    if (JSON.stringify(outlook) === JSON.stringify(this.outlook)) return;
    this.outlook = outlook;
    this.round?.ending.abort();
  }

  /** Stays in the group until the signal aborts, and calls back with each placement. */
  async attend(onPlaced: () => void, signal: AbortSignal): Promise<void> {
    const backoff = new Backoff(100, 5000);
    while (!signal.aborted) {
      try {
        const ending = await unlessAborted(this.join(), signal);
        if (this.trouble !== undefined) this.log.info("In the cluster's group again.");
        this.trouble = undefined;
        backoff.reset();
        onPlaced();
        await unlessAborted(new Promise<void>((resolve) => onAbort(ending, resolve)), signal);
      } catch (error) {
        if (signal.aborted) return;
        this.endure(error);
        await pause(backoff.nextMs(), signal);
      }
    }
  }

  leave(): Promise<void> {
    return this.membership.leave();
  }

  private async join(): Promise<AbortSignal> {
    const { outlook, self } = this;
    const applicant: Applicant = {
      ...self,
      generation: this.round?.committer.generationId ?? -1,
      held: this.placement.tasks
        .filter(({ node, clash }) => node === self.node && clash === undefined)
        .map(({ connector, slot }) => [connector, slot]),
      readings: outlook.readings,
    };
    const round = await this.membership.join(UserData.toMetadata(applicant));
    this.round = round;
    this.placement = UserData.ofAssignment(round.assignment) as Placement;
    if (outlook !== this.outlook) round.ending.abort();
    return round.ending.signal;
  }

  /** A leader that is behind the config topic rejoins when it catches up, which makes Kafka start a new round. */
  private assign(members: Parameters<GroupProtocol["assign"]>[0]): ReturnType<GroupProtocol["assign"]> {
    const applicants = members.map(({ memberMetadata }) => UserData.ofMetadata(memberMetadata) as Applicant);
    const memberAssignment = UserData.toAssignment(place(this.outlook.demands, applicants));
    return members.map(({ memberId }) => ({ memberId, memberAssignment }));
  }

  /** Throws what waiting will not cure. Once the settings have worked, a mistake is a change that may be undone. */
  private endure(error: unknown): void {
    const { groupId } = this.settings;
    if (isRefusal(error, Code.InconsistentGroupProtocol))
      throw new Failure("mistake", `Another program is using the group ${groupId}. Set another group.id.`);
    if (isRefusal(error, Code.InvalidSessionTimeout)) {
      throw new Failure(
        "mistake",
        "Kafka refused session.timeout.ms. Set it between the broker's group.min.session.timeout.ms and group.max.session.timeout.ms.",
      );
    }
    if (!(error instanceof Failure) || (error.kind !== "outage" && !this.round)) throw error;
    if (this.trouble !== error.message) this.log.warn(`${error.message} Trying again.`);
    this.trouble = error.message;
  }
}
