/**
 * A place in a consumer group, whatever the group shares out. The member decides when to rejoin, so it
 * can finish with what it holds before that goes to someone else.
 */
import { Failure } from "../../core/failure.js";
import { pause, untilNextBeatMs } from "../../core/waiting.js";
import type { Cluster } from "../cluster.js";
import { type Committer, Coordinator } from "./coordinator.js";
import { Code, isRefusal } from "../protocol/errors.js";
import { joinGroup } from "../protocol/kafkajs.js";

export interface GroupTimes {
  sessionTimeoutMs: number;
  heartbeatIntervalMs: number;
  rebalanceTimeoutMs: number;
}

export interface GroupProtocol {
  /** Kafka admits only members that all speak it. */
  name: string;
  /** What messages call a member, such as "this task". */
  member: string;
  /** Run by the member that Kafka makes the leader. */
  assign(
    members: { memberId: string; memberMetadata: Buffer }[],
  ): { memberId: string; memberAssignment: Buffer }[];
}

/** One round of the group's life. */
export interface Round {
  committer: Committer;
  assignment: Buffer;
  /** Aborted when it is time to rejoin, which the member may also decide for itself. */
  ending: AbortController;
  /** Aborts when the member has rejoined or left. */
  over: AbortSignal;
}

/** Members tend to arrive together, so a new round's heartbeats start this fast and slow down. */
const FIRST_HEARTBEAT_MS = 25;
const JOIN_MARGIN_MS = 5000;
const LEAVE_TIMEOUT_MS = 2000;

/** Whether the group has moved on without the member that got this error. */
export function isOutdated(error: unknown): boolean {
  return isRefusal(error, Code.RebalanceInProgress, Code.IllegalGeneration, Code.UnknownMember);
}

export class Membership {
  readonly coordinator: Coordinator;
  private memberId = "";
  /** A join that is still under way must not bring the member back. */
  private hasLeft = false;
  private rejoinsAsNewMember = false;
  private round = new AbortController();

  constructor(
    private readonly cluster: Cluster,
    private readonly groupId: string,
    private readonly protocol: GroupProtocol,
    private readonly times: GroupTimes,
  ) {
    this.coordinator = new Coordinator(cluster, groupId);
  }

  async join(metadata: Buffer): Promise<Round> {
    this.endRound();
    if (this.rejoinsAsNewMember) {
      await this.sendLeave();
      this.memberId = "";
      this.rejoinsAsNewMember = false;
    }
    const joined = await this.joinAndSync(metadata);
    this.round = new AbortController();
    const round = { ...joined, ending: new AbortController(), over: this.round.signal };
    void this.keepBeating(round);
    return round;
  }

  /** Stops the heartbeats, so that a member that cannot rejoin does not hold up the group. */
  endRound(): void {
    this.round.abort();
  }

  /** Once the next join is through, Kafka refuses any request of this member's that is still on its way. */
  renounceMemberId(): void {
    this.rejoinsAsNewMember = true;
  }

  async leave(): Promise<void> {
    this.endRound();
    this.hasLeft = true;
    await this.sendLeave();
  }

  /** Spares the group the wait for a session time-out. A failure only costs that wait. */
  private async sendLeave(): Promise<void> {
    const { groupId, memberId } = this;
    if (memberId === "") return;
    this.cluster.closeLane("group"); // A join may still be waiting there.
    const left = new AbortController();
    this.coordinator
      .call(`let ${this.protocol.member} leave`, (broker) => broker.leaveGroup({ groupId, memberId }))
      .catch(() => undefined)
      .finally(() => left.abort());
    await pause(LEAVE_TIMEOUT_MS, left.signal);
  }

  async heartbeat({ memberId, generationId }: Committer): Promise<void> {
    await this.coordinator.call(
      `keep ${this.protocol.member} in`,
      (broker) => broker.heartbeat({ groupId: this.groupId, memberId, groupGenerationId: generationId }),
      this.times.sessionTimeoutMs,
    );
  }

  private async joinAndSync(metadata: Buffer): Promise<Pick<Round, "committer" | "assignment">> {
    const { groupId, times, protocol } = this;
    const timeoutMs = times.rebalanceTimeoutMs + JOIN_MARGIN_MS;
    for (;;) {
      if (this.hasLeft) throw new Failure("outage", `${protocol.member} has left the group ${groupId}.`);
      try {
        const request = {
          groupId,
          memberId: this.memberId,
          sessionTimeout: times.sessionTimeoutMs,
          rebalanceTimeout: times.rebalanceTimeoutMs,
          groupProtocols: [{ name: protocol.name, metadata }],
        };
        const { memberId, joined } = await this.coordinator.call(
          `let ${protocol.member} join`,
          (broker) => joinGroup(broker, request),
          timeoutMs,
        );
        this.memberId = memberId;
        if (!joined) continue;
        const { generationId, members } = joined;
        // Only the leader is told of the members, so the others send an empty assignment.
        const groupAssignment = members.length > 0 ? protocol.assign(members) : [];
        const { memberAssignment } = await this.coordinator.call(
          "share out the work of",
          (broker) => broker.syncGroup({ groupId, memberId, generationId, groupAssignment }),
          timeoutMs,
        );
        return { committer: { memberId, generationId }, assignment: memberAssignment };
      } catch (error) {
        if (!isOutdated(error)) throw error;
        if (isRefusal(error, Code.UnknownMember)) this.memberId = "";
      }
    }
  }

  private async keepBeating({ committer, ending, over }: Round): Promise<void> {
    const { heartbeatIntervalMs, sessionTimeoutMs } = this.times;
    let answeredAtMs = performance.now();
    for (let waitMs = FIRST_HEARTBEAT_MS; ; waitMs *= 1.25) {
      await pause(waitMs < heartbeatIntervalMs ? waitMs : untilNextBeatMs(heartbeatIntervalMs), over);
      if (over.aborted) return;
      try {
        await this.heartbeat(committer);
        answeredAtMs = performance.now();
      } catch (error) {
        // Beating goes on through a rebalance, to keep the session while the member finishes.
        if (isOutdated(error) || performance.now() - answeredAtMs > sessionTimeoutMs) ending.abort();
      }
    }
  }
}
