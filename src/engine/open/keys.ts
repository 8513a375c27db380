// The option `key`: fscrypt master keys, as the bytes of their files. No message here may show any of them.
import { fromHex } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { fromBytes } from '../../base/names.js';
import { MASTER_KEY_SIZE } from '../../formats/shared/fscrypt/layout.js';
import { type Format, type GivenKey, WRONG_KEY } from '../../vfs/contract/format.js';
import type { Volume } from '../../vfs/contract/volume.js';

/** One fscrypt master key or several, each raw or as text in hex. */
export type KeyOption = Uint8Array | readonly Uint8Array[];

/** Far more than a key in hex takes, however it is spaced. */
export const LARGEST_KEY_FILE = 4096;

const BYTE_ORDER_MARK = /^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)/;
/** What people and programs put around hex digits. The NULs are the other halves of UTF-16. */
const SEPARATORS = /\b0x|\\x|[\s:,"'-]/gi;

/** The hex digits, if the file is text that holds nothing else. */
function digitsIn(file: Uint8Array): string | undefined {
  const digits = fromBytes(file).replace(BYTE_ORDER_MARK, '').replaceAll('\0', '').replace(SEPARATORS, '');
  return /^[0-9a-f]+$/i.test(digits) ? digits : undefined;
}

/**
 * Each key that the file may mean. 64 hex digits can be a key of 32 bytes or of 64, and a raw key can end in a line
 * break or have gained one. The file system tells which is right. `name` is for messages.
 */
export function readingsOf(file: Uint8Array, name: string): GivenKey {
  const { least, most } = MASTER_KEY_SIZE;
  const start = file.subarray(0, LARGEST_KEY_FILE + 1);
  const digits = start.length > LARGEST_KEY_FILE ? undefined : digitsIn(start);
  const lineBreak = /\r?\n$/.exec(fromBytes(start))?.[0];
  const readings = [file];
  if (lineBreak) readings.push(file.subarray(0, -lineBreak.length));
  if (digits && digits.length % 2 === 0) readings.unshift(fromHex(digits));
  const possible = readings.filter(({ length }) => length >= least && length <= most);
  if (possible.length > 0) return possible;
  const size = start.length > LARGEST_KEY_FILE ? 'far more' : `${file.length} bytes`;
  const holds = digits ? `${digits.length} hex digits` : size;
  throw new FlashfsError(
    'usage',
    `${name} is not an fscrypt key: a key is ${least} to ${most} bytes, raw or in hex, and this holds ${holds}`,
  );
}

export function keysIn({ key = [] }: { key?: KeyOption }): GivenKey[] {
  const files: readonly unknown[] = Array.isArray(key) ? key : [key];
  return files.map((file, index) => {
    if (file instanceof Uint8Array) return readingsOf(file, `key ${index + 1}`);
    throw new FlashfsError('usage', 'a key must be a Uint8Array');
  });
}

/** Where one file system was asked for. A chip, or the other side of a comparison, may hold any format. */
export function requireDecryption(options: { key?: KeyOption; overlay?: boolean }, format: Format): void {
  if (!format.decrypts && !options.overlay && keysIn(options).length > 0)
    throw new FlashfsError(
      'usage',
      `--key does not apply to ${format.name}; F2FS, ext4 and UBIFS can be decrypted`,
    );
}

/** Keys of which none fits are refused at once, or all that follows would look as if none had been given. */
export function refuseWrongKeys(volume: Volume): void {
  const wrong = volume.findings().find(({ code }) => code === WRONG_KEY);
  if (wrong) throw new FlashfsError('invalid', wrong.message);
}
