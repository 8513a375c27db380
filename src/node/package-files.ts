// Files of this package that are used as they are. This module lies one folder below `dist`, and so does the bundle.
import { readFileSync } from 'node:fs';

/** A compiled script from `src/web/browser`, to be put inside a page. */
export function browserScript(name: string): string {
  return readFileSync(new URL(`../web/browser/${name}.js`, import.meta.url), 'utf8');
}

export function packageFacts(): { version: string; description: string } {
  return JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
}

export const threadScript = (name: string): URL => new URL(`../bundle/${name}.cjs`, import.meta.url);

export const libraryThreadScript = (): URL => new URL('../bundle/thread.js', import.meta.url);
