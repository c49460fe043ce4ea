/** libpq's password file. It is read for each login, so a password or a token in it can be rotated. */
import { statSync } from "node:fs";
import type { DatabaseSettings } from "../config/database-settings.js";
import { InvalidValue } from "../config/reading/problems.js";
import { nameFile, readSmallFile } from "../config/reading/text-file.js";

const GROUP_AND_OTHERS = 0o077;
/** Where builds of libpq look for a socket by default. The host `localhost` matches these too. */
const USUAL_SOCKET_FOLDERS = ["/tmp", "/var/run/postgresql", "/run/postgresql"];
const FIELD = String.raw`((?:[^:\\]|\\.)*)`;
const LINE = new RegExp(String.raw`^(?!#)${FIELD}:${FIELD}:${FIELD}:${FIELD}:((?:[^:\\]|\\.?)*)`, "s");

function unescape(field: string): string {
  return field.replace(/\\(.)/gs, "$1");
}

/** The password of the first line that matches. Throws InvalidValue if there is none. */
export function passwordIn(path: string, { host, port, database, user }: DatabaseSettings): string {
  const lines = readSmallFile(path).toString().split(/\r*\n/);
  if (process.platform !== "win32" && (statSync(path).mode & GROUP_AND_OTHERS) !== 0)
    throw new InvalidValue(`${nameFile(path)} has group or world access.`, "Run chmod 0600 on it.");
  const hosts = USUAL_SOCKET_FOLDERS.includes(host) ? [host, "localhost"] : [host];
  const wanted = [hosts, [String(port)], [database], [user]];
  const password = lines
    .map((line) => LINE.exec(line)?.slice(1))
    .find(
      (fields) =>
        fields && wanted.every((names, i) => fields[i] === "*" || names.includes(unescape(fields[i]!))),
    )
    ?.at(-1);
  if (password) return unescape(password);
  throw new InvalidValue(
    `${nameFile(path)} has no password for this server, database and role.`,
    "Add a line of the form host:port:database:user:password.",
  );
}
