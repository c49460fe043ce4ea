// Faults that strike one process of a lane, by a signal or through its proxy.
import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../../test/support/wait.js";
import type { Fault as ProxyFault } from "../servers/proxy.js";
import type { Member } from "./fleet.js";
import { CATCH_UP_MS, type Lane } from "./lane.js";

/** Injects a fault and heals it. False means that the moment for it never came. */
export type ProcessFault = (lane: Lane) => Promise<boolean>;

const TAKEOVER_BOUND_MS = 30_000;
export const TRIGGER_PATIENCE_MS = 30_000;
/** Long enough for a woken process to finish the transaction that it was about to begin. */
const WAKING_MS = 1000;

/** Moments in PostgreSQL's protocol, as a client's bytes show them. */
const COPY_DONE = Buffer.from("c\0\0\0\x04");
const At = {
  begin: (bytes: Buffer) => bytes.includes("BEGIN ISOLATION"),
  /** The server has had the rows, and waits for the COPY to go on. */
  midCopy: (bytes: Buffer) => bytes.equals(COPY_DONE),
  endOfCopy: (bytes: Buffer) => bytes.subarray(-COPY_DONE.length).equals(COPY_DONE),
  commit: (bytes: Buffer) => bytes.includes("COMMIT\0"),
};
type Moment = (typeof At)[keyof typeof At];

/** Returns the process that was struck, if its connection came to that moment in time. */
async function strike(lane: Lane, fault: ProxyFault, moment: Moment): Promise<Member | undefined> {
  const victim = lane.dice.pick(lane.fleet.members);
  let armed = true;
  const fired = victim.proxy.trigger(fault, (bytes) => armed && moment(bytes)).then(() => victim);
  return await Promise.race([fired, sleep(TRIGGER_PATIENCE_MS, undefined)]).finally(() => (armed = false));
}

function cut(fault: ProxyFault, moment: Moment): ProcessFault {
  return async (lane) => (await strike(lane, fault, moment)) !== undefined;
}

/** Healing delivers what was held back, so a COMMIT may arrive long after its sender gave up on it. */
function silence(lasting: (lane: Lane) => Promise<void>): ProcessFault {
  return async (lane) => {
    const victim = await strike(lane, "silence", lane.dice.pick([At.begin, At.endOfCopy, At.commit]));
    if (victim) await lasting(lane).finally(() => victim.proxy.heal());
    return victim !== undefined;
  };
}

/** The proxy holds the connection at the moment, so that SIGSTOP cannot come too late. */
async function freeze(lane: Lane, moment: Moment): Promise<Member | undefined> {
  const { fleet, workload } = lane;
  if (fleet.members.length < 2) await fleet.untilInGroup(await fleet.add(), true);
  await workload.untilFlowing(CATCH_UP_MS);
  const victim = await strike(lane, "silence", moment);
  victim?.process.child.kill("SIGSTOP");
  return victim;
}

async function wake({ process, proxy }: Member): Promise<void> {
  await proxy.heal();
  process.child.kill("SIGCONT");
}

async function holdsCopiedRows({ db }: Lane, { name }: Member): Promise<boolean> {
  // A COPY that gathers rows to insert together counts them only then, but their bytes at once.
  const sql = `SELECT FROM pg_stat_progress_copy JOIN pg_stat_activity USING (pid)
               WHERE application_name = $1 AND bytes_processed > 0`;
  const holds = async () => (await db.query(sql, [name])).rowCount === 1;
  return await until(holds, "rows in an open COPY", { timeoutMs: 2000 }).catch(() => false);
}

async function freezeInMidCopy(lane: Lane): Promise<boolean> {
  const victim = await freeze(lane, At.midCopy);
  if (!victim) return false;
  const inMidCopy = await holdsCopiedRows(lane, victim);
  if (inMidCopy) {
    await lane.fleet.untilInGroup(victim, false);
    const takeoverMs = performance.now();
    await lane.workload.untilFlowing(TAKEOVER_BOUND_MS);
    lane.takeoversMs.push(performance.now() - takeoverMs);
  }
  await wake(victim);
  return inMidCopy;
}

/** The process holds rows but no lock, so no successor can evict it. Only the fence stops those rows. */
export async function freezeBetweenTransactions(lane: Lane): Promise<boolean> {
  const victim = await freeze(lane, At.begin);
  if (!victim) return false;
  await lane.fleet.untilInGroup(victim, false);
  await lane.workload.untilFlowing(TAKEOVER_BOUND_MS);
  // A busy successor's partition locks would turn the woken process away before it met the fence.
  await lane.workload.whilePaused(async () => {
    await sleep(WAKING_MS / 2);
    await wake(victim);
    await sleep(WAKING_MS);
  });
  return true;
}

/** These are the cheapest, so they go on for as long as a server's fault or another lane's lasts. */
export const CONNECTION_FAULTS: Record<string, ProcessFault> = {
  "connection cut before COMMIT": cut("cut", At.commit),
  "connection cut between COMMIT and its reply": cut("cut-before-reply", At.commit),
  "connection silent for a moment": silence(({ dice }) => sleep(dice.between(200, 1500))),
};

/** These overlap with the servers' faults. */
export const QUICK_FAULTS: Record<string, ProcessFault> = {
  ...CONNECTION_FAULTS,
  // A task that is isolating bad rows sends each COPY whole, so this one may wait half a minute for its moment.
  "connection cut in mid-COPY": cut("cut", At.midCopy),
  async "process killed"({ fleet, dice }) {
    await fleet.kill(dice.pick(fleet.members));
    await fleet.add();
    return true;
  },
  async "process joined"({ fleet }) {
    await fleet.untilInGroup(await fleet.add(), true);
    return true;
  },
  async "process left"({ fleet, dice }) {
    await fleet.stop(dice.pick(fleet.members));
    if (fleet.members.length === 0) await fleet.add();
    return true;
  },
};

/** These run while the servers are well: a restart would end the stalled transaction, which is the sink's job. */
export const STALLS: Record<string, ProcessFault> = {
  "process frozen in mid-COPY": freezeInMidCopy,
  "process frozen between transactions": freezeBetweenTransactions,
  "connection silent until given up": silence(({ workload }) => workload.untilFlowing(CATCH_UP_MS)),
};
