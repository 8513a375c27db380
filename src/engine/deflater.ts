import type { Codec } from '../codecs/compression/codec.js';
import { zlib } from '../codecs/compression/zlib/zlib.js';

/** The portable deflate gives the same bytes everywhere, and is loaded only when it is wanted. */
export async function deflater(portable: boolean): Promise<Codec> {
  return portable ? (await import('../codecs/compression/zlib/portable.js')).portableZlib : zlib;
}
