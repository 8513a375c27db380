import type { Codec } from '../codec.js';
import { decodeLz4 } from './decoder.js';
import { encodeLz4 } from './encoder.js';

/** One bare LZ4 block, without a frame. */
export const lz4: Codec = { compress: encodeLz4, decompress: decodeLz4 };
