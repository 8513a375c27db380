import type { Codec } from './codec.js';
import { decodeLz4 } from './lz4/decoder.js';
import { encodeLz4 } from './lz4/encoder.js';

/** One bare LZ4 block, without a frame. */
export const lz4: Codec = { compress: encodeLz4, decompress: decodeLz4 };
