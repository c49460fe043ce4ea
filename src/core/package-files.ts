/** A file of the installed package. This module lies two folders deep in src/ and in dist/, bundled or not. */
export function inPackage(path: string): URL {
  return new URL(`../../${path}`, import.meta.url);
}
