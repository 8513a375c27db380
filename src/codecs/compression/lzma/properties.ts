import { zeros } from '../../../base/bytes.js';
import { KIB, MAX_U32 } from '../../../base/numbers.js';
import { readU32, writeU32 } from '../../structs/struct.js';
import { corruptData, ENDS_EARLY } from '../unpacking.js';

export const METHOD = 'LZMA';

export interface LzmaProperties {
  /** How many high bits of the previous byte select a literal's probabilities. */
  readonly lc: number;
  /** How many low bits of the position select a literal's probabilities. */
  readonly lp: number;
  /** How many low bits of the position select the other probabilities. */
  readonly pb: number;
  readonly dictionarySize: number;
}

export const PROPERTIES_SIZE = 5;
export const MAX_POSITION_BITS = 4;
const MAX_CONTEXT_BITS = 8;
const LC_VALUES = MAX_CONTEXT_BITS + 1;
const LP_VALUES = MAX_POSITION_BITS + 1;
const DICTIONARY_SIZE_OFFSET = 1;
const MIN_DICTIONARY_SIZE = 4 * KIB;

const isWithin = (value: number, max: number): boolean =>
  Number.isInteger(value) && value >= 0 && value <= max;

export function areValid({ lc, lp, pb, dictionarySize }: LzmaProperties): boolean {
  return (
    isWithin(lc, MAX_CONTEXT_BITS) &&
    isWithin(lp, MAX_POSITION_BITS) &&
    isWithin(pb, MAX_POSITION_BITS) &&
    isWithin(dictionarySize, MAX_U32)
  );
}

/** How far back a match may start. Decoders round a tiny dictionary up. */
export function maxDistanceOf(properties: LzmaProperties): number {
  return Math.max(properties.dictionarySize, MIN_DICTIONARY_SIZE);
}

export function encodeProperties({ lc, lp, pb, dictionarySize }: LzmaProperties): Uint8Array {
  const bytes = zeros(PROPERTIES_SIZE);
  bytes[0] = (pb * LP_VALUES + lp) * LC_VALUES + lc;
  writeU32(bytes, DICTIONARY_SIZE_OFFSET, 'little', dictionarySize);
  return bytes;
}

export function decodeProperties(input: Uint8Array): LzmaProperties {
  if (input.length < PROPERTIES_SIZE) throw corruptData(METHOD, ENDS_EARLY);
  const properties = {
    lc: input[0] % LC_VALUES,
    lp: Math.floor(input[0] / LC_VALUES) % LP_VALUES,
    pb: Math.floor(input[0] / (LC_VALUES * LP_VALUES)),
    dictionarySize: readU32(input, DICTIONARY_SIZE_OFFSET, 'little'),
  };
  if (!areValid(properties)) throw corruptData(METHOD, 'has invalid properties');
  return properties;
}
