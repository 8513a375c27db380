import { concat } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { KIB } from '../../../base/numbers.js';
import type { Codec } from '../codec.js';
import { decodeLzma } from './decoder.js';
import { encodeLzma } from './encoder.js';
import {
  areValid,
  decodeProperties,
  encodeProperties,
  type LzmaProperties,
  PROPERTIES_SIZE,
} from './properties.js';

export type { LzmaProperties };

/** What we write where the stream carries its own properties: LZMA's defaults, with a small dictionary. */
const DEFAULT_PROPERTIES: LzmaProperties = { lc: 3, lp: 0, pb: 2, dictionarySize: 8 * KIB };
const DEFAULT_HEADER = encodeProperties(DEFAULT_PROPERTIES);

/** LZMA1 with no header, for formats that fix the properties. */
export function rawLzma(properties: LzmaProperties): Codec {
  if (!areValid(properties)) {
    throw new FlashfsError(
      'invalid',
      'LZMA needs lc in 0..8, lp and pb in 0..4, and a dictionary under 4 GiB',
    );
  }
  return {
    recipe: { name: 'lzma', properties },
    compress: (input, limit) => encodeLzma(properties, input, limit),
    decompress: (input, size) => decodeLzma(properties, input, size),
  };
}

/** LZMA1 after its five property bytes, without the size field of a .lzma file. */
export const lzmaWithProperties: Codec = {
  recipe: { name: 'lzma' },
  compress(input, limit) {
    const stream = encodeLzma(DEFAULT_PROPERTIES, input, limit - PROPERTIES_SIZE);
    return stream && concat([DEFAULT_HEADER, stream]);
  },
  decompress(input, size) {
    return decodeLzma(decodeProperties(input), input.subarray(PROPERTIES_SIZE), size);
  },
};
