/**
 * One connection to PostgreSQL, on which no wait is endless. It keeps no session state, so it works
 * through a pooler in transaction mode.
 */
import { once } from "node:events";
import pg from "pg";
import { from as copyFrom } from "pg-copy-streams";
import type { DatabaseSettings } from "../config/database-settings.js";
import { Failure, messageOf } from "../core/failure.js";
import { onAbort, unlessAborted } from "../core/waiting.js";
import { type Activity, askActivity } from "./activity.js";
import { describeServer } from "./connect.js";
import { hasSqlState, ServerError, SqlState } from "./errors.js";
import { openSession } from "./failover.js";
import { FIX_SETTINGS, queryWithFixedSettings } from "./fixed-settings.js";
import { ACT_AS_REPLICA, mayNotActAsReplica } from "./replication-role.js";

/** After this long without a reply, a second connection asks whether the server is still at work. */
const SILENCE_MS = 15_000;

/** The wait for a reply ends after this long, if all the while nothing could tell. */
const MOST_DOUBT_MS = 300_000;

/** `idle_in_transaction_session_timeout`, `transaction_timeout`, a cancel, a termination and a pooler's limits. */
const CUT_SHORT_STATES = new Set(["25P03", "25P04", "57014", "57P01", "08P01"]);

/** A wait for a lock becomes an error, which the status can show, before it looks like silence. */
const LOCK_TIMEOUT = "10s";

/** A socket may keep a chunk up to this size after saying that it is written. */
const SOCKET_QUEUE_BYTES = 64 << 10;

/** A role's defaults must not cut a long COPY short, or let a commit return before it is on disk. */
const BEGIN = `BEGIN ISOLATION LEVEL READ COMMITTED;
  SELECT pg_backend_pid() AS pid, set_config('lock_timeout', '${LOCK_TIMEOUT}', true),
    set_config('statement_timeout', '0', true), ${FIX_SETTINGS},
    CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'local', true) END`;

/** The protocol's status for a session that is in no transaction. */
const IDLE = "I";

export const { escapeLiteral: quoteText } = pg;

export interface CopyStream {
  /** Resolves when the chunk's memory may be used again. One call at a time. */
  write(chunk: Uint8Array): Promise<void>;
  end(): Promise<void>;
}

/** The part of pg's protocol writer that its types leave out. It copies each chunk. */
type CopyWire = pg.Connection & { sendCopyFromChunk(chunk: Buffer): void; endCopyFrom(): void };

class ConnectionLost extends Failure {}

/** Whether a time limit may be what ended a transaction: the server's, ours, or that of something in between. */
export function isCutShort(error: unknown): boolean {
  return (
    error instanceof ConnectionLost || (error instanceof ServerError && CUT_SHORT_STATES.has(error.code))
  );
}

export class Connection {
  /** Hears when a reply is overdue, and nothing can tell whether it will come. */
  onDoubt: ((message: string) => void) | undefined;
  /** The savepoints of the open transaction that were set only for speed. Whoever sets one counts it. */
  savepointCount = 0;
  private readonly ending = new AbortController();
  private readonly forgetOwner: () => void;
  /** The server process of the open transaction. Behind a pooler it changes with each one. */
  private backendPid: number | undefined;
  /** From `begin` until its transaction ends. */
  private hasFixedSettings = false;

  /** The connection is destroyed, and its open transaction rolled back, when `signal` aborts. */
  static async open(settings: DatabaseSettings, signal: AbortSignal): Promise<Connection> {
    const session = await openSession(settings, signal);
    return new Connection(session.client, session.settings, signal);
  }

  static async using<T>(settings: DatabaseSettings, work: (db: Connection) => Promise<T>): Promise<T> {
    const db = await Connection.open(settings, new AbortController().signal);
    try {
      return await work(db);
    } finally {
      db.close();
    }
  }

  private constructor(
    private readonly client: pg.Client,
    /** Of the server that was chosen. */
    readonly settings: DatabaseSettings,
    owner: AbortSignal,
  ) {
    client.on("error", (error) => this.destroy(this.explain(error)));
    client.connection.on("readyForQuery", ({ status }: { status: string }) => {
      if (status === IDLE) this.hasFixedSettings = false;
    });
    this.forgetOwner = onAbort(owner, () => this.destroy(owner.reason));
  }

  /** Aborts, with the cause, when the connection is gone. */
  get lost(): AbortSignal {
    return this.ending.signal;
  }

  /** With no values, `sql` may hold several statements, and the rows are those of the last. */
  async query<Row = unknown>(sql: string, values?: unknown[]): Promise<Row[]> {
    this.lost.throwIfAborted();
    const results: pg.QueryResult | pg.QueryResult[] = await this.watch(
      this.hasFixedSettings
        ? this.client.query(sql, values)
        : queryWithFixedSettings(this.client, sql, values),
    );
    return [results].flat().at(-1)!.rows as Row[];
  }

  async begin(): Promise<void> {
    const { replicationRole, user } = this.settings;
    this.savepointCount = 0;
    try {
      const [backend] = await this.query<{ pid: number }>(
        replicationRole ? `${BEGIN}, ${ACT_AS_REPLICA}` : BEGIN,
      );
      this.backendPid = backend!.pid;
      this.hasFixedSettings = true;
    } catch (error) {
      if (!replicationRole || !hasSqlState(error, SqlState.InsufficientPrivilege)) throw error;
      await this.query("ROLLBACK");
      throw mayNotActAsReplica(user, error);
    }
  }

  async commit(): Promise<void> {
    await this.query("COMMIT");
    this.backendPid = undefined;
  }

  /** `sql` ends in a COPY FROM STDIN. */
  copy(sql: string): CopyStream {
    this.lost.throwIfAborted();
    const stream = this.client.query(copyFrom(sql));
    // After an error the stream never finishes, and touching it throws outside any promise.
    const failed = new AbortController();
    stream.on("error", (error) => failed.abort(error));
    const step = (start: () => Promise<unknown>): Promise<void> =>
      this.watch(
        (async (): Promise<void> => {
          failed.signal.throwIfAborted();
          await unlessAborted(start(), failed.signal);
        })(),
      );
    return {
      write: (chunk) => {
        const safe = chunk.length > SOCKET_QUEUE_BYTES ? chunk : Buffer.from(chunk);
        return step(() => new Promise((written) => stream.write(safe, written)));
      },
      end: () => step(() => once(stream.end(), "finish")),
    };
  }

  /**
   * Sends a COPY and all of its data without waiting in between, which for a few rows halves the
   * time. A server that fails the statement discards the data.
   */
  copyAtOnce(sql: string, chunks: Uint8Array[]): Promise<void> {
    this.lost.throwIfAborted();
    const ignore = (): void => undefined;
    return this.watch(
      new Promise((handleReadyForQuery, handleError) => {
        const submit = (wire: CopyWire): void => {
          wire.stream.cork();
          wire.query(sql);
          for (const chunk of chunks)
            wire.sendCopyFromChunk(Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length));
          wire.endCopyFrom();
          wire.stream.uncork();
        };
        const handlers = {
          handleReadyForQuery,
          handleError,
          handleCopyInResponse: ignore,
          handleCommandComplete: ignore,
        };
        this.client.query({
          submit: (wire) => submit(wire as CopyWire),
          ...handlers,
        } satisfies pg.Submittable);
      }),
    ).then(ignore);
  }

  close(): void {
    if (this.lost.aborted) return;
    this.client.end().catch(() => undefined);
    this.destroy(new Failure("outage", "The connection to PostgreSQL was closed."));
  }

  private destroy(reason: unknown): void {
    this.ending.abort(reason);
    this.client.connection.stream.destroy();
    queueMicrotask(() => this.forgetOwner());
  }

  private async watch<T>(reply: Promise<T>): Promise<T> {
    let waiting = true;
    let doubtSinceMs: number | undefined;
    const judge = (activity: Activity): void => {
      if (!waiting) return;
      if (activity.kind === "not-at-work") return this.giveUp(SILENCE_MS);
      if (activity.kind === "at-work") doubtSinceMs = undefined;
      else if (doubtSinceMs === undefined) {
        doubtSinceMs = performance.now();
        this.onDoubt?.(
          `${describeServer(this.settings)} has not replied for ${SILENCE_MS / 1000} s, and a second connection ` +
            `cannot tell whether it is still at work. ${activity.reason} Waiting up to ${MOST_DOUBT_MS / 1000} s more.`,
        );
      } else if (performance.now() - doubtSinceMs >= MOST_DOUBT_MS) return this.giveUp(MOST_DOUBT_MS);
      timer.refresh();
    };
    const timer = setTimeout(() => {
      if (this.backendPid === undefined) this.giveUp(SILENCE_MS);
      else void askActivity(() => Connection.open(this.settings, this.lost), this.backendPid).then(judge);
    }, SILENCE_MS);
    try {
      return await unlessAborted(reply, this.lost);
    } catch (error) {
      throw error === this.lost.reason ? error : this.explain(error);
    } finally {
      waiting = false;
      clearTimeout(timer);
    }
  }

  private giveUp(silentMs: number): void {
    this.destroy(this.explain(new Error(`it was silent for ${silentMs / 1000} s`)));
  }

  private explain(error: unknown): Failure {
    if (error instanceof pg.DatabaseError) return new ServerError(error);
    const message = `Lost the connection to ${describeServer(this.settings)}: ${messageOf(error)}.`;
    return new ConnectionLost("outage", message, { cause: error });
  }
}
