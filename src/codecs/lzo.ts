import type { Codec } from './codec.js';
import { decodeLzo } from './lzo/decoder.js';
import { encodeLzo } from './lzo/encoder.js';

/** Bare LZO1X, without the run-length extension that Linux calls LZO-RLE. */
export const lzo: Codec = { compress: encodeLzo, decompress: decodeLzo };
