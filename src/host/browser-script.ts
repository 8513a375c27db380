import { readFileSync } from 'node:fs';

/** A compiled script from `src/browser`, to be put inside a page. */
export function browserScript(name: string): string {
  return readFileSync(new URL(`../browser/${name}.js`, import.meta.url), 'utf8');
}
