// The page's worker. It answers one request at a time, in order.
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { change, copyCommand } from './change.js';
import { differences, sideBySide } from './compare.js';
import { archive, download, hasMetDamage, history, list, preview, search, stat } from './files.js';
import { check, formats, map, overview, structures } from './inspect.js';
import { reply } from './progress.js';
import type { Request } from './protocol.js';

declare const addEventListener: (type: 'message', listener: (event: { data: Request }) => void) => void;

// biome-ignore format: one name to a line would only be longer
const METHODS = {
  formats, overview, check, map, structures,
  list, search, stat, history, preview, download, archive, hasMetDamage,
  differences, sideBySide, change, copyCommand,
};

export type Methods = typeof METHODS;

/** The zstd decoder fetches its own code from a data URL, and the page's policy allows no fetch at all. */
async function fetchDataUrl(url: string): Promise<Response> {
  const text = atob(url.slice(url.indexOf(',') + 1));
  return new Response(Uint8Array.from(text, (character) => character.charCodeAt(0)));
}

async function answer({ id, method, args }: Request): Promise<void> {
  try {
    const run = METHODS[method as keyof Methods] as (...args: unknown[]) => unknown;
    reply({ id, value: await run(...args) });
  } catch (error) {
    const isExpected = error instanceof FlashfsError;
    reply({ id, problem: isExpected ? error.message : `internal error: ${escapeControls(String(error))}` });
  }
}

Object.assign(globalThis, { fetch: fetchDataUrl });
let queue = Promise.resolve();
addEventListener('message', ({ data }) => {
  queue = queue.then(() => answer(data));
});
