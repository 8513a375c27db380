import { isDeepStrictEqual } from 'node:util';
import { InvalidArgumentError } from 'commander';
import { FlashfsError } from '../../base/errors.js';
import type { Changes, FileOptions } from '../../node/index.js';
import type { Change } from '../support/changing.js';
import { sizeValue, withFileOptions } from '../support/options.js';
import { warn } from '../support/terminal.js';

type Assignment = [name: string, value: string | Uint8Array | null];

interface Options extends FileOptions {
  length?: number;
  xattr?: Assignment[];
  removeXattr?: Assignment[];
}

/** As setfattr: `0x` starts hex and `0s` base64; anything else is text. */
function decodeValue(text: string): string | Uint8Array {
  if (/^0x(?:[0-9a-f]{2})*$/i.test(text)) return Buffer.from(text.slice(2), 'hex');
  if (/^0x/i.test(text)) throw new InvalidArgumentError('After 0x, write two hex digits for each byte.');
  const [, digits] = /^0s([A-Za-z0-9+/]+)={0,2}$/.exec(text) ?? [];
  if (digits === undefined) return text;
  const bytes = Buffer.from(digits, 'base64');
  // Node's decoder drops the bits that fill no byte.
  if (bytes.toString('base64').replace(/=+$/, '') === digits) return bytes;
  throw new InvalidArgumentError('After 0s, write base64; for text that starts with 0s, use hex.');
}

function addAssignment(text: string, earlier: Assignment[] = []): Assignment[] {
  const split = text.indexOf('=');
  if (split < 1) throw new InvalidArgumentError('Write NAME=VALUE.');
  return [...earlier, [text.slice(0, split), decodeValue(text.slice(split + 1))]];
}

const addRemoval = (name: string, earlier: Assignment[] = []): Assignment[] => [...earlier, [name, null]];

/** Removals come first, so a name that is both removed and set ends up set. */
function lastForEachName(assignments: Assignment[]): Changes['xattrs'] {
  const chosen = new Map<string, Assignment[1]>();
  for (const [name, value] of assignments) {
    const earlier = chosen.get(name);
    if (earlier === null && value !== null)
      warn(`the xattr ${name} is given to both --xattr and --remove-xattr; --xattr is used`);
    else if (earlier !== undefined && !isDeepStrictEqual(earlier, value))
      warn(`the xattr ${name} is given two values; the last one is used`);
    chosen.set(name, value);
  }
  return Object.fromEntries(chosen);
}

export const set: Change = {
  name: 'set',
  description: 'change mode, owner, time, length or xattrs',
  examples: [
    'set dump.bin /etc/shadow --mode 0600 --owner 0:0',
    'set dump.bin /bin/ping --xattr user.note=patched',
    'set dump.bin /bin/ping --xattr security.capability=cap_net_raw+ep',
  ],
  hasOwnLength: true,
  declare: (command) =>
    withFileOptions(command)
      .argument('<path>')
      .option('--length <size>', 'cut the file short, or extend it with a hole', sizeValue)
      .option('--xattr <name=value>', 'set an xattr; the value is text, or hex after 0x', addAssignment)
      .option('--remove-xattr <name>', 'remove an xattr', addRemoval),
  apply(image, path: string, { mode, owner, mtime, length, xattr = [], removeXattr = [] }: Options): void {
    const assignments = [...removeXattr, ...xattr];
    if ([mode, owner, mtime, length, ...assignments].every((change) => change === undefined)) {
      throw new FlashfsError(
        'usage',
        'set needs --mode, --owner, --mtime, --length, --xattr or --remove-xattr',
      );
    }
    image.set(path, { mode, owner, mtime, length, xattrs: lastForEachName(assignments) });
  },
};
