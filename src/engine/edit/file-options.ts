// What a program says about a file, checked: plain JavaScript can pass anything.
import { FlashfsError } from '../../base/errors.js';
import { encodeUtf8 } from '../../base/names.js';
import { isArrayBuffer } from '../../base/web-types.js';
import { PERMISSION_MASK } from '../../vfs/contract/inode.js';
import { timesIn } from '../../vfs/contract/times.js';
import { requireCounts } from '../options.js';
import type { Overrides } from './creator.js';

/**
 * For a new file, the defaults are 0:0 and the source's mode and time, as far as its directory does not say otherwise.
 * A replaced file keeps its owner and mode.
 */
export interface FileOptions<Mode = number> {
  /** Permission bits. In `put`, for regular files only. */
  mode?: Mode;
  owner?: { uid: number; gid: number };
  /** Seconds since 1970. */
  mtime?: number;
}

/** A number such as `0o755`, or octal text such as an entry's `'0755'`. */
export type AnyMode = number | string;

export type FileContent = string | Uint8Array | ArrayBuffer;

/** What has no `length` would be saved as an empty file, so it is refused. */
export function bytesOf(content: unknown): Uint8Array {
  if (typeof content === 'string') return encodeUtf8(content);
  if (isArrayBuffer(content)) return new Uint8Array(content);
  if (ArrayBuffer.isView(content))
    return new Uint8Array(content.buffer, content.byteOffset, content.byteLength);
  const advice = content instanceof Blob ? '; for a Blob, pass await blob.arrayBuffer()' : '';
  throw new FlashfsError(
    'usage',
    `a file's content must be a string, a Uint8Array or an ArrayBuffer${advice}`,
  );
}

export function modeOf(mode: AnyMode): number {
  const bits = typeof mode === 'string' && /^[0-7]+$/.test(mode) ? Number.parseInt(mode, 8) : mode;
  if (typeof bits !== 'number' || !Number.isInteger(bits) || bits < 0)
    throw new FlashfsError(
      'usage',
      "a mode must be a whole number such as 0o755, or octal text such as '0755'",
    );
  if (bits > PERMISSION_MASK)
    throw new FlashfsError('usage', 'a mode has only permission bits, up to 7777 in octal');
  return bits;
}

export function overridesOf({ mode, owner, mtime }: FileOptions<AnyMode>): Overrides {
  if (owner && typeof owner !== 'object') throw new FlashfsError('usage', 'an owner must be {uid, gid}');
  requireCounts({ uid: owner?.uid, gid: owner?.gid });
  if (mtime !== undefined && !Number.isSafeInteger(mtime))
    throw new FlashfsError('usage', 'an mtime is whole seconds');
  const bits = mode === undefined ? undefined : modeOf(mode);
  const given = { mode: bits, uid: owner?.uid, gid: owner?.gid, ...timesIn({ mtime }) };
  return Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
}
