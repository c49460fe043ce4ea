/** One transactional id's dealings with its coordinator, wherever that is now. */
import { Failure, messageOf } from "../../core/failure.js";
import type { TopicPartition } from "../../core/partitions.js";
import type { ProducerIdentity } from "./batch-builder.js";
import type { Cluster } from "../cluster.js";
import { BrokerRefusal, Code, isRefusal, WriteFailure } from "../protocol/errors.js";
import { refusal } from "../protocol/kafkajs.js";
import { mayPass, type RetryPolicy, withRetries } from "../retry.js";
import {
  addPartitionsRequest,
  endTransactionRequest,
  findCoordinatorRequest,
  initProducerRequest,
} from "./producer-requests.js";
import type { Address } from "../socket.js";
import { noWriteGrant } from "../topics.js";
import type { ApiVersions } from "../protocol/versions.js";
import type { Request } from "../protocol/wire.js";

const isStaleEpoch = (error: unknown): boolean =>
  isRefusal(error, Code.InvalidProducerEpoch, Code.ProducerFenced);

export class Transactions {
  /**
   * Whether a request to end the latest transaction went unanswered. It may yet arrive, and would end a later
   * transaction of the same epoch halfway.
   */
  hasUnansweredEnd = false;
  private coordinator: Address | undefined;
  /** When the coordinator was first told of the open transaction. */
  private openedAtMs: number | undefined;

  constructor(
    private readonly cluster: Cluster,
    readonly id: string,
    private readonly timeoutMs: number,
    private readonly retryPolicy: RetryPolicy,
  ) {}

  /** Fences every earlier producer with this id, and returns once its last transaction has ended. */
  async register(current?: ProducerIdentity): Promise<ProducerIdentity> {
    return await withRetries(this.retryPolicy, () =>
      this.ask("register a producer", (served) =>
        initProducerRequest(served, this.id, this.timeoutMs, current),
      ),
    );
  }

  /** A partition takes a transaction's batches only once the coordinator knows of it. */
  async addPartitions(identity: ProducerIdentity, partitions: TopicPartition[]): Promise<void> {
    this.openedAtMs ??= performance.now();
    const doing = "add partitions to a transaction";
    await withRetries(this.retryPolicy, async () => {
      const results = await this.ask(doing, (served) =>
        addPartitionsRequest(served, this.id, identity, partitions),
      );
      const refused = results.find(
        ({ errorCode }) => errorCode !== Code.None && errorCode !== Code.OperationNotAttempted,
      );
      if (!refused) return;
      if (refused.errorCode === Code.TopicAuthorizationFailed) throw noWriteGrant(refused.topic);
      this.coordinator = undefined;
      throw refusal(refused.errorCode, doing);
    });
  }

  async end(identity: ProducerIdentity, result: "commit" | "abort"): Promise<void> {
    this.hasUnansweredEnd = false;
    if (this.openedAtMs === undefined) return;
    await withRetries(this.retryPolicy, async () => {
      try {
        await this.ask(`${result} a transaction`, (served) =>
          endTransactionRequest(served, this.id, identity, result),
        );
      } catch (error) {
        if (!(error instanceof BrokerRefusal)) this.hasUnansweredEnd = true;
        throw error;
      }
    });
    this.openedAtMs = undefined;
  }

  /** Whether a commit or abort that failed in this way may have been carried out all the same. */
  inDoubt(error: unknown): boolean {
    return this.hasUnansweredEnd || !isStaleEpoch(error);
  }

  /** Puts a refusal that concerns the transactional id into an operator's words. */
  async explain(error: unknown, identity?: ProducerIdentity): Promise<unknown> {
    if (isRefusal(error, Code.TransactionalIdAuthorizationFailed)) {
      return new WriteFailure(
        "no-grant",
        `Kafka does not let this user use the transactional id ${this.id}. Grant it Write and Describe on that id.`,
      );
    }
    if (!identity || !isStaleEpoch(error)) return error;
    try {
      if (await this.timedOut(identity)) {
        return new Failure(
          "outage",
          `Kafka aborted a transaction of ${this.id} that was open for more than ${this.timeoutMs} ms. ` +
            "If this happens often, raise producer.transaction.timeout.ms.",
        );
      }
    } catch (cause) {
      return new Failure("outage", `A transaction of ${this.id} was aborted. ${messageOf(cause)}`, { cause });
    }
    return new WriteFailure(
      "fenced",
      `Another producer has taken over the transactional id ${this.id}. Run only one instance of this task.`,
      { cause: error },
    );
  }

  /**
   * A broker refuses a transaction that timed out just as one that was taken over. But a time-out raises the
   * epoch by one, and a successor raises it once more.
   */
  private async timedOut({ producerId, epoch }: ProducerIdentity): Promise<boolean> {
    if (this.openedAtMs === undefined || performance.now() - this.openedAtMs < this.timeoutMs) return false;
    try {
      await this.register({ producerId, epoch: epoch + 1 });
      return true;
    } catch (error) {
      if (isStaleEpoch(error)) return false;
      throw error;
    }
  }

  private async ask<Reply>(doing: string, make: (served: ApiVersions) => Request<Reply>): Promise<Reply> {
    try {
      this.coordinator ??= await this.cluster.askAny((connection) =>
        connection.send("find the transaction coordinator", (served) =>
          findCoordinatorRequest(served, this.id),
        ),
      );
      return await this.cluster.connection(this.coordinator, "group").send(doing, make);
    } catch (error) {
      if (mayPass(error)) this.coordinator = undefined;
      throw error;
    }
  }
}
