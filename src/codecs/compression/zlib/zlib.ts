import { host } from '../../../base/host.js';
import type { Codec } from '../codec.js';
import { portableInflateChecked, portableZlib } from './portable.js';

/** zlib streams by the fastest library at hand. The bytes that it writes can differ between hosts. */
export const zlib: Codec = {
  recipe: { name: 'zlib' },
  compress: (input, limit) => (host.zlib ?? portableZlib).compress(input, limit),
  decompress: (input, size, borrows) => (host.zlib ?? portableZlib).decompress(input, size, borrows),
};

/** A whole stream of up to `maxSize` bytes. Unlike `zlib.decompress`, this verifies the Adler-32. */
export function inflateChecked(input: Uint8Array, maxSize: number): Uint8Array {
  return (host.inflateChecked ?? portableInflateChecked)(input, maxSize);
}
