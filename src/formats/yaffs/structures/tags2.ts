// YAFFS2 tags: four words, with an optional ECC of their own.
import { type Endian, ERASED, isFilled } from '../../../base/bytes.js';
import { bitCount, MAX_U32 } from '../../../base/numbers.js';
import { readU32 } from '../../../codecs/structs/struct.js';
import { COLUMN_PARITY, upperBitsOfPairs } from '../../../mtd/chip/hamming.js';
import type { RawPage } from '../../../mtd/chip/page.js';
import { EXTRA, ID, TAGS, TAGS_ECC } from '../layout.js';
import type { TagLayout } from './geometry.js';
import { isLogSequence, type TagCodec, type Tags } from './tags.js';

/** The lower bit of each of the three column parity pairs. */
const COLUMN_PAIRS = 0b010101;
const ODD = Uint8Array.from({ length: 256 }, (_, byte) => bitCount(byte) & 1);
const { sequence: SEQUENCE_AT, id: ID_AT, index: INDEX_AT, bytes: BYTES_AT } = TAGS.fields;

function eccOf(packed: Uint8Array): { column: number; line: number; prime: number } {
  let all = 0;
  let line = 0;
  let prime = 0;
  for (let index = 0; index < TAGS.size; index++) {
    all ^= packed[index];
    if (ODD[packed[index]]) {
      line ^= index;
      prime ^= ~index;
    }
  }
  return { column: COLUMN_PARITY[all], line, prime: prime >>> 0 };
}

/** Mends one flipped bit in place. */
function correct(packed: Uint8Array, geometry: TagLayout): Tags['ecc'] {
  const computed = eccOf(packed);
  const stored = TAGS_ECC.read(packed, geometry.cpuEndian, TAGS.size);
  const column = stored.column ^ computed.column;
  const line = stored.line ^ computed.line;
  const prime = stored.prime ^ computed.prime;
  if ((column | line | prime) === 0) return 'ok';
  // One flipped bit in the tags changes exactly one parity of each pair, and the changed ones spell its place.
  const namesOneByte = line === ~prime && line >= 0 && line < TAGS.size;
  const namesOneBit = ((column ^ (column >> 1)) & COLUMN_PAIRS) === COLUMN_PAIRS;
  if (namesOneByte && namesOneBit) {
    packed[line] ^= 1 << (upperBitsOfPairs(column) & 7);
    return 'corrected';
  }
  // A single difference is a flipped bit in the ECC itself.
  return bitCount(column) + bitCount(line) + bitCount(prime) === 1 ? 'corrected' : 'failed';
}

/** Whether clearing more bits would make the stored ECC the right one. */
function isPartOfEcc(packed: Uint8Array, { cpuEndian }: TagLayout): boolean {
  const stored = TAGS_ECC.read(packed, cpuEndian, TAGS.size);
  const { column, line, prime } = eccOf(packed);
  const lost = (column & ~stored.column) | (line & ~stored.line) | (prime & ~stored.prime);
  const left = (stored.column & ~column) | (stored.line & ~line) | (stored.prime & ~prime);
  return lost === 0 && left !== 0;
}

export function unpackTags(packed: Uint8Array, { tagsEndian }: TagLayout, ecc: Tags['ecc'] = 'ok'): Tags {
  const sequence = readU32(packed, SEQUENCE_AT.offset, tagsEndian);
  const id = readU32(packed, ID_AT.offset, tagsEndian);
  const index = readU32(packed, INDEX_AT.offset, tagsEndian);
  const bytes = readU32(packed, BYTES_AT.offset, tagsEndian);
  if ((index & EXTRA.present) === 0)
    return { sequence, id, index, bytes, serial: 0, deleted: false, extra: undefined, ecc };
  const shrink = (index & EXTRA.shrink) !== 0;
  const shadows = (index & EXTRA.shadows) !== 0;
  const extra = { type: id >>> EXTRA.typeShift, parent: index & EXTRA.valueMask, shrink, shadows };
  return { sequence, id: id & EXTRA.valueMask, index: 0, bytes, serial: 0, deleted: false, extra, ecc };
}

function mayBeHeaderTagsIn(endian: Endian, bytes: Uint8Array, at: number): boolean {
  const sequence = readU32(bytes, at + SEQUENCE_AT.offset, endian);
  if (!isLogSequence(sequence)) return false;
  const id = readU32(bytes, at + ID_AT.offset, endian) & EXTRA.valueMask;
  if (id === 0 || id > ID.last) return false;
  const index = readU32(bytes, at + INDEX_AT.offset, endian);
  return index === 0 || (index & EXTRA.present) !== 0;
}

/** A test cheap enough for every place that tags might be in. It passes the tags of any header. */
export function mayBeHeaderTags(bytes: Uint8Array, at: number): boolean {
  return mayBeHeaderTagsIn('little', bytes, at) || mayBeHeaderTagsIn('big', bytes, at);
}

export function packTags({ sequence, id, index, bytes, extra }: Tags, { tagsEndian }: TagLayout): Uint8Array {
  if (!extra) return TAGS.encode(tagsEndian, { sequence, id, index, bytes });
  const flags = EXTRA.present + (extra.shrink ? EXTRA.shrink : 0) + (extra.shadows ? EXTRA.shadows : 0);
  return TAGS.encode(tagsEndian, {
    sequence,
    id: id + extra.type * 2 ** EXTRA.typeShift,
    index: flags + extra.parent,
    bytes,
  });
}

export function yaffs2Tags(geometry: TagLayout): TagCodec {
  const { inband, tagPositions, tagsEcc, pageSize } = geometry;
  const packed = new Uint8Array(TAGS.size + TAGS_ECC.size);
  function gather({ data, oob }: RawPage): void {
    if (inband) packed.set(data.subarray(pageSize - TAGS.size));
    else for (let index = 0; index < tagPositions.length; index++) packed[index] = oob[tagPositions[index]];
  }

  return {
    decode(page: RawPage): Tags | undefined {
      gather(page);
      if (readU32(packed, SEQUENCE_AT.offset, 'little') === MAX_U32) return undefined;
      // One bit lost from an erased page does not make it a used one.
      if (
        bitCount(~readU32(packed, SEQUENCE_AT.offset, 'little')) === 1 &&
        isFilled(packed.subarray(ID_AT.offset, TAGS.size), ERASED)
      ) {
        return undefined;
      }
      return unpackTags(packed, geometry, tagsEcc ? correct(packed, geometry) : 'ok');
    },

    isCutShort(page: RawPage): boolean {
      gather(page);
      // Half of all sound ECCs end in erased bytes, so those alone prove nothing.
      return tagsEcc
        ? packed.at(-1) === ERASED && isPartOfEcc(packed, geometry)
        : packed[TAGS.size - 1] === ERASED;
    },

    encode(tags: Tags, { data, oob }: RawPage): void {
      packed.fill(ERASED).set(packTags(tags, geometry));
      if (tagsEcc) TAGS_ECC.write(packed, geometry.cpuEndian, eccOf(packed), TAGS.size);
      if (inband) data.set(packed.subarray(0, TAGS.size), pageSize - TAGS.size);
      else for (let index = 0; index < tagPositions.length; index++) oob[tagPositions[index]] = packed[index];
    },
  };
}
