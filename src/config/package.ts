import { readFileSync } from 'node:fs';

/** A file that ships with Tailrace. The bundled command lies as deep in the package as this module does. */
export function packageFile(path: string): URL {
  return new URL(`../../../${path}`, import.meta.url);
}

export function productVersion(): string {
  return (JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as { version: string }).version;
}
