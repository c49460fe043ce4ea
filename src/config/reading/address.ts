import net from "node:net";

/** Node's pattern takes several milliseconds to compile, in each thread. */
function isIPv6(text: string): boolean {
  return /:.*:/.test(text) && net.isIPv6(text);
}

/** Splits `host`, `host:port`, `[IPv6]:port` or a bare IPv6 address. Undefined if it is none of them. */
export function parseAddress(text: string): { host: string; port: number | undefined } | undefined {
  if (isIPv6(text)) return { host: text, port: undefined };
  const [, bracketed, name, digits] = /^(?:\[(.+)\]|([\p{L}\d_.-]*))(?::(\d+))?$/u.exec(text) ?? [];
  const host = bracketed !== undefined && isIPv6(bracketed) ? bracketed : name;
  const port = digits === undefined ? undefined : Number(digits);
  if (host === undefined || (port !== undefined && !isPort(port))) return undefined;
  return { host, port };
}

export function isPort(number: number): boolean {
  return Number.isInteger(number) && number >= 1 && number <= 65535;
}

export function joinAddress(host: string, port: number): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d+){3}|::1)$/i.test(host);
}
