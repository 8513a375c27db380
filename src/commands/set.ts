import { InvalidArgumentError } from 'commander';
import { FlashfsError } from '../base/errors.js';
import type { FileOptions } from '../index.js';
import type { Change } from './support/changing.js';
import { sizeValue, withFileOptions } from './support/options.js';

type Assignment = [name: string, value: Uint8Array | null];

interface Options extends FileOptions {
  length?: number;
  xattr?: Assignment[];
  removeXattr?: Assignment[];
}

/** As setfattr: `0x` starts hex and `0s` base64; anything else is text. */
function decodeValue(text: string): Uint8Array {
  if (/^0x(?:[0-9a-f]{2})*$/i.test(text)) return Buffer.from(text.slice(2), 'hex');
  if (/^0x/i.test(text)) throw new InvalidArgumentError('After 0x, write two hex digits for each byte.');
  return /^0s[A-Za-z0-9+/]+={0,2}$/.test(text) ? Buffer.from(text.slice(2), 'base64') : Buffer.from(text);
}

function addAssignment(text: string, earlier: Assignment[] = []): Assignment[] {
  const split = text.indexOf('=');
  if (split < 1) throw new InvalidArgumentError('Write NAME=VALUE.');
  return [...earlier, [text.slice(0, split), decodeValue(text.slice(split + 1))]];
}

const addRemoval = (name: string, earlier: Assignment[] = []): Assignment[] => [...earlier, [name, null]];

export const set: Change = {
  name: 'set',
  description: 'change mode, owner, time, length or xattrs',
  examples: [
    'set dump.bin /etc/shadow --mode 0600 --owner 0:0',
    'set dump.bin /bin/ping --xattr user.note=patched',
  ],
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
    image.set(path, { mode, owner, mtime, length, xattrs: Object.fromEntries(assignments) });
  },
};
