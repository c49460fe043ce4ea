/** Chooses among a URL's hosts by libpq's `target_session_attrs`. Each new connection chooses afresh. */
import type pg from "pg";
import type { DatabaseSettings, SessionTarget } from "../config/database-settings.js";
import { Failure, isOutage, messageOf } from "../core/failure.js";
import { onAbort } from "../core/waiting.js";
import { connect, describeServer } from "./connect.js";

export interface Session {
  client: pg.Client;
  /** They lead to this session's server and no other, whatever that becomes. */
  settings: DatabaseSettings;
}

type Demand = Exclude<SessionTarget, "prefer-standby">;

const IS_READ_ONLY = "current_setting('transaction_read_only')::boolean";
const DEMANDS: Record<Exclude<Demand, "any">, { sql: string; otherwise: string }> = {
  "read-write": { sql: `NOT ${IS_READ_ONLY}`, otherwise: "is read-only" },
  "read-only": { sql: IS_READ_ONLY, otherwise: "is not read-only" },
  primary: { sql: "NOT pg_is_in_recovery()", otherwise: "is a standby" },
  standby: { sql: "pg_is_in_recovery()", otherwise: "is not a standby" },
};

export async function openSession(
  { otherServers = [], target, ...first }: DatabaseSettings,
  signal: AbortSignal,
): Promise<Session> {
  // libpq would take any, and a sink would then stay with a standby for good.
  target ??= otherServers.length > 0 ? "read-write" : "any";
  const servers = [first, ...otherServers.map((server) => ({ ...first, ...server }))];
  const demands: Demand[] = target === "prefer-standby" ? ["standby", "any"] : [target];
  let outages: Failure[] = [];
  for (const demand of demands) {
    outages = [];
    for (const settings of servers) {
      try {
        const client = await connect(settings, signal);
        if (demand !== "any") await requireKind({ client, settings }, demand, signal);
        return { client, settings };
      } catch (error) {
        signal.throwIfAborted();
        // As in libpq, a refused login ends the search.
        if (!isOutage(error)) throw error;
        outages.push(error);
      }
    }
  }
  if (outages.length === 1) throw outages[0]!;
  const reasons = outages.map(({ message }) => message).join(" ");
  throw new Failure("outage", `None of the hosts in db.url will do. ${reasons}`);
}

/** Closes a session of another kind. That is an outage, since a failover may be under way. */
async function requireKind(
  { client, settings }: Session,
  demand: keyof typeof DEMANDS,
  signal: AbortSignal,
): Promise<void> {
  const hangUp = (): void => void client.connection.stream.destroy();
  const timer = setTimeout(hangUp, settings.connectTimeoutMs);
  const forget = onAbort(signal, hangUp);
  const { sql, otherwise } = DEMANDS[demand];
  const fault = await client.query(`SELECT WHERE ${sql}`).then(
    ({ rowCount }) => (rowCount ? undefined : `${otherwise}, and target_session_attrs is ${demand}`),
    (error: unknown) => `did not say whether it is ${demand}: ${messageOf(error)}`,
  );
  clearTimeout(timer);
  forget();
  if (fault === undefined) return;
  client.end().catch(() => undefined);
  hangUp();
  throw new Failure("outage", `${describeServer(settings)} ${fault}.`);
}
