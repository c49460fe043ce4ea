/** Logs who changed which connector. Of a config it names only keys, so that no secret reaches the log. */
import { TLSSocket } from "node:tls";
import type { FastifyRequest } from "fastify";
import type { RestSettings } from "../../config/rest.js";
import type { Log } from "../../core/log.js";
import { type ConnectorControl, type RawConfig, Refusal } from "../connectors.js";

/** Routes get their control only through this, so none can change anything unlogged. */
export type ControlFor = (request: FastifyRequest) => ConnectorControl;

interface Change {
  action: string;
  keys?: string[];
  tasks?: number[];
}

const TARGET_ACTIONS = { PAUSED: "paused", RUNNING: "resumed", STOPPED: "stopped" } as const;

/** Only a name that the guard or the TLS handshake has verified. */
function userOf({ headers, socket }: FastifyRequest, { users }: RestSettings): string | undefined {
  const encoded = users.length > 0 && /^Basic +(\S+)$/i.exec(headers.authorization ?? "")?.[1];
  if (encoded) return Buffer.from(encoded, "base64").toString().split(":")[0];
  if (!(socket instanceof TLSSocket) || !socket.authorized) return undefined;
  return socket.getPeerX509Certificate()?.subject?.replaceAll("\n", ",");
}

/** Tools send the same config again and again, which is no change. */
function changeBetween(before: RawConfig | undefined, after: RawConfig): Change | undefined {
  if (!before) return { action: "created" };
  const keys = Object.keys({ ...before, ...after }).filter((key) => before[key] !== after[key]);
  return keys.length > 0 ? { action: "changed", keys: keys.sort() } : undefined;
}

export function audited(control: ConnectorControl, rest: RestSettings, log: Log): ControlFor {
  return (request) => {
    const [user, address] = [userOf(request, rest), request.socket.remoteAddress];
    const client = user === undefined ? "An unauthenticated client" : `The user ${user}`;
    const who = `${client} at ${address ?? "an unknown address"}`;

    async function record(
      connector: string,
      work: Promise<void>,
      describe: () => Change | undefined,
    ): Promise<void> {
      const write = (isCertain: boolean): void => {
        const change = describe();
        if (!change) return;
        const details = (change.keys ?? change.tasks?.map((id) => `task ${id}`))?.join(", ");
        const what = `${change.action} the connector ${connector}${details ? ` (${details})` : ""}`;
        const fields = { connector, user, address, ...change };
        if (isCertain) log.info(fields, `${who} ${what}.`);
        else log.warn(fields, `${who} may have ${what}. The request failed before that was known.`);
      };
      await work.catch((error: unknown) => {
        if (!(error instanceof Refusal) || error.status >= 500) write(false);
        throw error;
      });
      write(true);
    }

    return {
      configure(name, edit, initialState) {
        let change: Change | undefined;
        const noting = (stored: RawConfig | undefined): RawConfig => {
          const config = edit(stored);
          change = changeBetween(stored, config);
          return config;
        };
        return record(name, control.configure(name, noting, initialState), () => change);
      },
      remove: (name) => record(name, control.remove(name), () => ({ action: "deleted" })),
      setTarget: (name, state) =>
        record(name, control.setTarget(name, state), () => ({ action: TARGET_ACTIONS[state] })),
      restart: (name, what) =>
        record(name, control.restart(name, what), () => ({ action: "restarted", tasks: what.tasks })),
      alterOffsets: (name, ...offsets) =>
        record(name, control.alterOffsets(name, ...offsets), () => ({
          action: offsets[0] ? "altered the offsets of" : "reset the offsets of",
        })),
      resetTopics: (name) =>
        record(name, control.resetTopics(name), () => ({ action: "reset the topics of" })),
    };
  };
}
