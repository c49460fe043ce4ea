/** Errors of the operating system and of zlib, as against faults in the program. */

/** Such as `ENOENT`. Undefined for any other error. */
export function systemCode(error: unknown): string | undefined {
  return error instanceof Error && "errno" in error ? (error as NodeJS.ErrnoException).code : undefined;
}
