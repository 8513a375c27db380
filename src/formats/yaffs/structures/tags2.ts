// YAFFS2 tags: four words, with an optional ECC of their own.
import { type Endian, ERASED, isFilled } from '../../../base/bytes.js';
import { bitCount } from '../../../base/numbers.js';
import { readU32, writeU32 } from '../../../codecs/structs/struct.js';
import { COLUMN_PARITY, upperBitsOfPairs } from '../../../mtd/chip/hamming.js';
import type { RawPage } from '../../../mtd/chip/page.js';
import { CHUNK_ID_END, EXTRA, ID, TAGS, TAGS_ECC } from '../layout.js';
import { run, type TagLayout } from './geometry.js';
import { isLogSequence, type TagCodec, type Tags } from './tags.js';

/** The lower bit of each of the three column parity pairs. */
const COLUMN_PAIRS = 0b010101;
const ODD = Uint8Array.from({ length: 256 }, (_, byte) => bitCount(byte) & 1);
const { sequence: SEQUENCE_AT, id: ID_AT, index: INDEX_AT, bytes: BYTES_AT } = TAGS.fields;

const { column: COLUMN_AT, line: LINE_AT, prime: PRIME_AT } = TAGS_ECC.fields;

function eccOf(packed: Uint8Array): { column: number; line: number; prime: number } {
  let all = 0;
  let line = 0;
  for (let index = 0; index < TAGS.size; index++) {
    all ^= packed[index];
    line ^= index & -ODD[packed[index]];
  }
  // `prime` is the XOR of the inverted indexes of the same bytes, so it is `line`, inverted once for each of them.
  return { column: COLUMN_PARITY[all], line, prime: (line ^ -ODD[all]) >>> 0 };
}

function writeEcc(packed: Uint8Array, cpuEndian: Endian): void {
  const { column, line, prime } = eccOf(packed);
  packed[TAGS.size + COLUMN_AT.offset] = column;
  writeU32(packed, TAGS.size + LINE_AT.offset, cpuEndian, line);
  writeU32(packed, TAGS.size + PRIME_AT.offset, cpuEndian, prime);
}

/** Mends one flipped bit in place. */
function correct(packed: Uint8Array, cpuEndian: Endian): Tags['ecc'] {
  const computed = eccOf(packed);
  const stored = TAGS_ECC.read(packed, cpuEndian, TAGS.size);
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
function isPartOfEcc(packed: Uint8Array, cpuEndian: Endian): boolean {
  const stored = TAGS_ECC.read(packed, cpuEndian, TAGS.size);
  const { column, line, prime } = eccOf(packed);
  const lost = (column & ~stored.column) | (line & ~stored.line) | (prime & ~stored.prime);
  const left = (stored.column & ~column) | (stored.line & ~line) | (stored.prime & ~prime);
  return lost === 0 && left !== 0;
}

export function unpackTags(packed: Uint8Array, tagsEndian: Endian, ecc: Tags['ecc'] = 'ok'): Tags {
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

function writeTags(packed: Uint8Array, { sequence, id, index, bytes, extra }: Tags, endian: Endian): void {
  const flags = extra
    ? EXTRA.present + (extra.shrink ? EXTRA.shrink : 0) + (extra.shadows ? EXTRA.shadows : 0)
    : 0;
  writeU32(packed, SEQUENCE_AT.offset, endian, sequence);
  writeU32(packed, ID_AT.offset, endian, extra ? id + extra.type * 2 ** EXTRA.typeShift : id);
  writeU32(packed, INDEX_AT.offset, endian, extra ? flags + extra.parent : index);
  writeU32(packed, BYTES_AT.offset, endian, bytes);
}

export function packTags(tags: Tags, { tagsEndian }: TagLayout): Uint8Array {
  const packed = new Uint8Array(TAGS.size);
  writeTags(packed, tags, tagsEndian);
  return packed;
}

/** A class, so that the many layouts that detection tries all run the same compiled code. */
export class Yaffs2Tags implements TagCodec {
  private readonly packed = new Uint8Array(TAGS.size + TAGS_ECC.size);
  /** Where each byte of `packed` lies: in the data if the tags are inband, or else in the OOB. */
  private readonly positions: Uint32Array;
  private readonly inband: boolean;
  private readonly hasEcc: boolean;
  private readonly tagsEndian: Endian;
  private readonly cpuEndian: Endian;

  constructor({ inband, tagPositions, tagsEcc, tagsEndian, cpuEndian, pageSize }: TagLayout) {
    this.positions = new Uint32Array(inband ? run(pageSize - TAGS.size, TAGS.size) : tagPositions);
    this.inband = inband;
    this.hasEcc = tagsEcc;
    this.tagsEndian = tagsEndian;
    this.cpuEndian = cpuEndian;
  }

  decode(page: RawPage): Tags | undefined {
    const packed = this.gather(page);
    const clearedBits = ~readU32(packed, SEQUENCE_AT.offset, 'little');
    if (clearedBits === 0) return undefined;
    // One bit lost from an erased page does not make it a used one.
    if (isFilled(packed, ERASED, ID_AT.offset, TAGS.size) && bitCount(clearedBits) === 1) return undefined;
    return unpackTags(packed, this.tagsEndian, this.hasEcc ? correct(packed, this.cpuEndian) : 'ok');
  }

  matchNext(page: RawPage): boolean {
    const { packed, positions } = this;
    const area = this.inband ? page.data : page.oob;
    const next = readU32(packed, INDEX_AT.offset, this.tagsEndian) + 1;
    if (next >= CHUNK_ID_END) return false;
    writeU32(packed, INDEX_AT.offset, this.tagsEndian, next);
    if (this.hasEcc) writeEcc(packed, this.cpuEndian);
    for (let index = 0; index < positions.length; index++)
      if (area[positions[index]] !== packed[index]) return false;
    return true;
  }

  isCutShort(page: RawPage): boolean {
    const packed = this.gather(page);
    // Half of all sound ECCs end in erased bytes, so those alone prove nothing.
    return this.hasEcc
      ? packed.at(-1) === ERASED && isPartOfEcc(packed, this.cpuEndian)
      : packed[TAGS.size - 1] === ERASED;
  }

  encode(tags: Tags, page: RawPage): void {
    const { packed, positions } = this;
    writeTags(packed.fill(ERASED), tags, this.tagsEndian);
    if (this.hasEcc) writeEcc(packed, this.cpuEndian);
    const area = this.inband ? page.data : page.oob;
    for (let index = 0; index < positions.length; index++) area[positions[index]] = packed[index];
  }

  private gather(page: RawPage): Uint8Array {
    const { packed, positions } = this;
    const area = this.inband ? page.data : page.oob;
    for (let index = 0; index < positions.length; index++) packed[index] = area[positions[index]];
    return packed;
  }
}
