import { host } from '../../../base/host.js';
import type { Codec } from '../codec.js';
import { portableZlib } from './portable.js';

/** zlib streams by the fastest library at hand. The bytes that it writes can differ between hosts. */
export const zlib: Codec = {
  recipe: { name: 'zlib' },
  compress: (input, limit) => (host.zlib ?? portableZlib).compress(input, limit),
  decompress: (input, size, borrows) => (host.zlib ?? portableZlib).decompress(input, size, borrows),
};
