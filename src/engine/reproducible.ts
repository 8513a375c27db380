import { FlashfsError } from '../base/errors.js';
import { escapeControls } from '../base/names.js';
import type { Codec } from '../codecs/compression/codec.js';
import { zlib } from '../codecs/compression/zlib/zlib.js';

/** The time that a reproducible build asks for, in seconds since 1970. */
export function sourceDateEpoch(): number | undefined {
  const text = process.env.SOURCE_DATE_EPOCH;
  if (!text) return undefined;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new FlashfsError(
    'usage',
    `SOURCE_DATE_EPOCH is '${escapeControls(text)}'; it must be seconds since 1970`,
  );
}

/** The portable deflate gives the same bytes everywhere, and is loaded only when it is wanted. */
export async function deflater(portable: boolean): Promise<Codec> {
  return portable ? (await import('../codecs/compression/zlib/portable.js')).portableZlib : zlib;
}
