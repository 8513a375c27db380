import type { Codec } from '../codec.js';
import { decodeLzo } from './decoder.js';
import { encodeLzo } from './encoder.js';

/** Bare LZO1X. Like Linux's one decoder, it also reads LZO-RLE; it writes the plain form, valid as either. */
export const lzo: Codec = { recipe: { name: 'lzo' }, compress: encodeLzo, decompress: decodeLzo };
