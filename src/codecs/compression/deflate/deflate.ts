import { concat } from '../../../base/bytes.js';
import type { Codec } from '../codec.js';
import { zlib } from '../zlib/zlib.js';
import { deflateBlock } from './encode.js';

/** With this in front, raw deflate is a zlib stream but for the Adler-32, which our decoders ignore. */
const ZLIB_HEADER = Uint8Array.of(0x78, 0x01);

/** Deflate with no header or checksum. It packs at most 4 KiB at once, and to the same bytes on every host. */
export const rawDeflate: Codec = {
  recipe: { name: 'raw-deflate' },
  compress: deflateBlock,
  decompress: (input, size, borrows) => zlib.decompress(concat([ZLIB_HEADER, input]), size, borrows),
};
