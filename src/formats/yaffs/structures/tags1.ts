// YAFFS1 tags: 64 bits of C bit fields, scattered over the spare area.
import { type Endian, ERASED, filled, isFilled } from '../../../base/bytes.js';
import { bitCount } from '../../../base/numbers.js';
import { readU32, writeU32 } from '../../../codecs/structs/struct.js';
import type { RawPage } from '../../../mtd/chip/page.js';
import { SPARE, TAGS1_FIELDS, WORD } from '../layout.js';
import { hasMtdSpare, type TagLayout } from './geometry.js';
import type { TagCodec, Tags } from './tags.js';

type Fields = Record<'index' | 'serial' | 'bytes' | 'id' | 'ecc' | 'live' | 'unused', number>;

const TAG_BITS = SPARE.tags.length * 8;

/** The ECC is the XOR of the numbers, from 1, of all set bits. This has each byte's share, at `place * 256 + value`. */
const BYTE_ECC = new Uint8Array(SPARE.tags.length << 8);
for (let key = 0; key < BYTE_ECC.length; key++) {
  const top = 31 - Math.clz32(key & 0xff);
  if (top >= 0) BYTE_ECC[key] = BYTE_ECC[key ^ (1 << top)] ^ ((key >> 8) * 8 + top + 1);
}

export function isStatusSet(status: number): boolean {
  return bitCount(status) < SPARE.intactBits;
}

interface BitField {
  name: keyof Fields;
  at: number;
  shift: number;
  mask: number;
}

function bitFieldsFor(cpuEndian: Endian): BitField[] {
  return TAGS1_FIELDS.flatMap((fields, word) => {
    let used = 0;
    return Object.entries(fields).map(([name, width]) => {
      used += width;
      const shift = cpuEndian === 'little' ? used - width : 32 - used;
      return { name: name as keyof Fields, at: word * WORD.size, shift, mask: 2 ** width - 1 };
    });
  });
}

/** The OOB that, programmed over a page's own, marks it deleted. */
export function deletionMark(geometry: TagLayout): Uint8Array {
  const oob = filled(SPARE.size, ERASED);
  if (!hasMtdSpare(geometry)) return oob.fill(0, SPARE.pageStatus, SPARE.pageStatus + 1);
  const { at, shift } = bitFieldsFor(geometry.cpuEndian).find(({ name }) => name === 'live') as BitField;
  writeU32(oob, geometry.tagPositions[at], geometry.tagsEndian, ~(1 << shift) >>> 0);
  return oob;
}

export function yaffs1Tags(geometry: TagLayout): TagCodec {
  const { tagsEndian, cpuEndian, tagPositions } = geometry;
  const bitFields = bitFieldsFor(cpuEndian);
  const isMtd = hasMtdSpare(geometry);

  function unpack(bytes: Uint8Array, endian = tagsEndian): Fields {
    const fields = {} as Fields;
    for (const { name, at, shift, mask } of bitFields)
      fields[name] = (readU32(bytes, at, endian) >>> shift) & mask;
    return fields;
  }

  function pack(fields: Fields, endian = tagsEndian): Uint8Array {
    const bytes = new Uint8Array(SPARE.tags.length);
    for (const { name, at, shift } of bitFields) {
      writeU32(bytes, at, endian, (readU32(bytes, at, endian) | (fields[name] << shift)) >>> 0);
    }
    return bytes;
  }

  /** The XOR of the numbers, from 1, of all set bits, as the CPU holds them. */
  function eccOf(fields: Fields): number {
    const bytes = pack({ ...fields, ecc: 0 }, cpuEndian);
    let ecc = 0;
    for (let index = 0; index < bytes.length; index++) ecc ^= BYTE_ECC[(index << 8) | bytes[index]];
    return ecc;
  }

  const stored = new Uint8Array(SPARE.tags.length);
  return {
    decode({ oob }: RawPage): Tags | undefined {
      for (let index = 0; index < stored.length; index++) stored[index] = oob[tagPositions[index]];
      if (isFilled(isMtd ? stored : oob, ERASED)) return undefined;
      let fields = unpack(stored);
      const deleted = isMtd ? fields.live === 0 : isStatusSet(oob[SPARE.pageStatus]);
      if (isMtd) fields.live = 1;
      // One flipped bit changes the ECC by that bit's number.
      const difference = fields.ecc ^ eccOf(fields);
      if (difference > 0 && difference <= TAG_BITS) {
        const bytes = pack(fields, cpuEndian);
        bytes[(difference - 1) >> 3] ^= 1 << ((difference - 1) & 7);
        fields = unpack(bytes, cpuEndian);
      }
      const { id, index, bytes, serial } = fields;
      let ecc: Tags['ecc'] = 'ok';
      if (difference > 0) ecc = difference <= TAG_BITS ? 'corrected' : 'failed';
      return { sequence: 0, id, index, bytes, serial, deleted, extra: undefined, ecc };
    },

    // No ECC has all its bits set, and it lies in the last two bytes.
    isCutShort: ({ oob }) => tagPositions.slice(-2).every((at) => oob[at] === ERASED),

    encode({ id, index, bytes, serial }: Tags, { oob }: RawPage): void {
      const fields = { id, index, bytes, serial, ecc: 0, live: 1, unused: Number(!isMtd) };
      const packed = pack({ ...fields, ecc: eccOf(fields) });
      for (const [n, position] of tagPositions.entries()) oob[position] = packed[n];
    },
  };
}
