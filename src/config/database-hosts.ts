/** The servers that a PostgreSQL URL names, as libpq pairs its lists of hosts and ports. */
import { type DatabaseSettings, DEFAULT_SERVER } from "./database-settings.js";
import { isPort, parseAddress } from "./reading/address.js";
import { InvalidValue } from "./reading/problems.js";

/** Makes `a:1,b` into the parameters `host=a,b` and `port=1,`. Undefined if an address is not valid. */
export function splitServers(servers: string): { host: string; port: string } | undefined {
  const addresses = servers.split(",").map((server) => {
    const [, folder, port] = /^(%2F[^:]*)(?::(\d+))?$/i.exec(server) ?? [];
    return folder ? { host: folder, port } : parseAddress(server);
  });
  if (!addresses.every((address) => address !== undefined)) return undefined;
  return { host: addresses.map(({ host }) => host).join(), port: addresses.map(({ port }) => port).join() };
}

/** One port serves all hosts, and an empty item stands for the default. */
export function pairServers(hostList = "", portList = ""): Partial<DatabaseSettings> {
  const hosts = hostList.split(",").map((host) => host || undefined);
  const ports = portList.split(",").map((port) => (port === "" ? undefined : Number(port)));
  if (ports.some((port) => port !== undefined && !isPort(port)))
    throw new InvalidValue("The URL's port is not valid.", "Use a number from 1 to 65535.");
  if (ports.length > 1 && ports.length !== hosts.length) {
    throw new InvalidValue(
      "The URL's hosts and ports differ in number.",
      "Give one port for all hosts, or one for each.",
    );
  }
  if (hosts.length === 1) return { host: hosts[0], port: ports[0] };
  const [first, ...otherServers] = hosts.map((host, i) => ({
    host: host ?? DEFAULT_SERVER.host,
    port: ports[i % ports.length] ?? DEFAULT_SERVER.port,
  }));
  return { ...first, otherServers };
}
