import type { TlsMaterial } from "./reading/pem.js";

export const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] as const;

export const CHANNEL_BINDINGS = ["disable", "prefer", "require"] as const;
export const SESSION_TARGETS = [
  "any",
  "read-write",
  "read-only",
  "primary",
  "standby",
  "prefer-standby",
] as const;
export type SessionTarget = (typeof SESSION_TARGETS)[number];

export const DEFAULT_SERVER = { host: "localhost", port: 5432 } as const;

/** How to reach a PostgreSQL database. */
export interface DatabaseSettings {
  /** A name, an address, or the folder of a Unix socket if it begins with "/". */
  host: string;
  port: number;
  /** Tried in turn after that one. */
  otherServers?: { host: string; port: number }[];
  /** libpq's `target_session_attrs`. */
  target?: SessionTarget;
  database: string;
  user: string;
  password: string | undefined;
  /** An absolute path. It is read if there is no password. */
  passwordFile?: string;
  channelBinding?: (typeof CHANNEL_BINDINGS)[number];
  connectTimeoutMs: number;
  keepAlive?: boolean;
  /** Zero leaves it to the system. */
  keepAliveIdleMs?: number;
  applicationName?: string;
  options?: string;
  /** The `session_replication_role` of each transaction, if not the server's. */
  replicationRole?: "replica";
  /** With libpq's meaning. `require` with a root certificate has already become `verify-ca`. */
  sslMode: (typeof SSL_MODES)[number];
  tls: TlsMaterial;
}
