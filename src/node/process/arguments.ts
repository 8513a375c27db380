// Node decodes the command line as UTF-8, and puts U+FFFD for any byte that is not. Linux keeps the original.
import { readFileSync } from 'node:fs';
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, escapeControls, toRawText, toText } from '../../base/names.js';

const REPLACEMENT = '\ufffd';

/** The last `count` arguments of this process, or none if the system does not tell. */
function originalArguments(count: number): ByteString[] {
  try {
    const all = readFileSync('/proc/self/cmdline', 'latin1').split('\0').slice(0, -1);
    return all.slice(-count) as ByteString[];
  } catch {
    return [];
  }
}

/** npx is itself a Node program, and has replaced the bytes before it starts us. */
function isRunByNpx(): boolean {
  const { npm_lifecycle_event: event, npm_lifecycle_script: script = '' } = process.env;
  return event === 'npx' && script.includes('flashfs');
}

/** The arguments with their true bytes, in the form of `toRawText`. Refuses one whose bytes cannot be had. */
export function exactArguments(decoded: string[]): string[] {
  if (!decoded.some((argument) => argument.includes(REPLACEMENT))) return decoded;
  const originals = isRunByNpx() ? [] : originalArguments(decoded.length);
  return decoded.map((argument, index) => {
    if (!argument.includes(REPLACEMENT)) return argument;
    const original = originals.at(index);
    if (original !== undefined && toText(original) === argument) return toRawText(original);
    const message = `'${argument}' seems not to be UTF-8, and its original bytes are lost; to pass such names, run flashfs without npx, on Linux with /proc mounted`;
    throw new FlashfsError('usage', escapeControls(message));
  });
}
