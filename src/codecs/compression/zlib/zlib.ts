import { copyOf } from '../../../base/bytes.js';
import { host } from '../../../base/host.js';
import type { Codec } from '../codec.js';
import { deflateByKernel, inflateByKernel } from './kernel.js';
import { deflateStreamOf } from './layout.js';
import { portableInflateChecked, portableZlib } from './portable.js';

function compress(input: Uint8Array, limit: number): Uint8Array | undefined {
  const packed = deflateByKernel(input);
  if (!packed) return (host.zlib ?? portableZlib).compress(input, limit);
  return packed.length > limit ? undefined : copyOf(packed);
}

function decompress(input: Uint8Array, size: number, borrows?: boolean): Uint8Array {
  const output = inflateByKernel(deflateStreamOf(input, size), size);
  if (!output) return (host.zlib ?? portableZlib).decompress(input, size);
  return borrows ? output : copyOf(output);
}

/** zlib streams by the fastest library at hand. The bytes that it writes can differ between hosts. */
export const zlib: Codec = {
  recipe: { name: 'zlib' },
  compress,
  decompress,
};

/** A whole stream of up to `maxSize` bytes. Unlike `zlib.decompress`, this verifies the Adler-32. */
export function inflateChecked(input: Uint8Array, maxSize: number): Uint8Array {
  return (host.inflateChecked ?? portableInflateChecked)(input, maxSize);
}
