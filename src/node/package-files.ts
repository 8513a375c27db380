// Files of this package that are used as they are. This module lies one folder below `dist`, and so does the bundle.
import { readFileSync } from 'node:fs';

const webFile = (name: string): string =>
  readFileSync(new URL(`../web-bundle/${name}`, import.meta.url), 'utf8');

export function reportAssets(): { script: string; style: string } {
  return { script: webFile('report.js'), style: webFile('report.css') };
}

export const browserPageText = (): string =>
  readFileSync(new URL('../flashfs.html', import.meta.url), 'utf8');

export function packageFacts(): { version: string; description: string } {
  return JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
}

export const threadScript = (name: string): URL => new URL(`../bundle/${name}.cjs`, import.meta.url);

export const libraryThreadScript = (): URL => new URL('../bundle/thread.js', import.meta.url);
