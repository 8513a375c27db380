import { corrupt } from '../../../base/errors.js';
import { MAX_U16, sum } from '../../../base/numbers.js';
import { crc16 } from '../../../codecs/checksums/crc16.js';
import { crc32c } from '../../../codecs/checksums/crc32c.js';
import { readU16, readU32, WORD_RANGE, writeU16, writeU32 } from '../../../codecs/structs/struct.js';
import { DESCRIPTOR, DESCRIPTOR_HIGH, GROUP_FLAG, LE, WORD } from '../layout.js';
import { setBits } from './bitmap.js';
import { crcOfWord, crcWithout } from './checksum.js';
import { has } from './features.js';
import type { Filesystem } from './filesystem.js';
import { clustersIn, descriptorPlace, groupStart, headerBlocks } from './geometry.js';

type Field = keyof typeof DESCRIPTOR.fields;
type WideField = keyof typeof DESCRIPTOR_HIGH.fields;
export type BitmapKind = 'blockBitmap' | 'inodeBitmap';
type Checksummed = BitmapKind | 'descriptor';

export interface Table {
  kind: 'superblock' | BitmapKind | 'inodeTable';
  block: number;
  count: number;
}

const UNINITIALIZED = {
  blockBitmap: GROUP_FLAG.blocksUninitialized,
  inodeBitmap: GROUP_FLAG.inodesUninitialized,
};

/** Where the two halves of a descriptor's field lie. They have the same size, a word or half of one. */
interface Halves {
  lowAt: number;
  highAt?: number;
  isWord: boolean;
}

/** Every allocation reads and changes several fields, so their places are worked out once. */
const HALVES = Object.fromEntries(
  Object.entries(DESCRIPTOR.fields).map(([field, { offset, size }]) => [
    field,
    { lowAt: offset, highAt: DESCRIPTOR_HIGH.fields[field as WideField]?.offset, isWord: size === WORD.size },
  ]),
) as Record<Field, Halves>;
const HALF_WORD_RANGE = MAX_U16 + 1;

/** A block group: its descriptor and its two bitmaps. */
export class Group {
  readonly index: number;
  readonly place: { block: number; at: number };
  private readonly fs: Filesystem;
  /** Whether the descriptor has the upper halves. */
  private readonly isWide: boolean;
  /** Kept, because joining and hashing a key anew costs more than the change that needs it. */
  private readonly checksumKeys: Partial<Record<Checksummed, string>> = {};

  constructor(fs: Filesystem, index: number) {
    this.fs = fs;
    this.index = index;
    this.isWide = fs.sb.descriptorSize >= DESCRIPTOR_HIGH.size;
    this.place = descriptorPlace(fs.sb, index);
  }

  get(field: Field): number {
    const { block, at } = this.place;
    const bytes = this.fs.block(block);
    const { lowAt, highAt, isWord } = HALVES[field];
    const read = isWord ? readU32 : readU16;
    const high = this.isWide && highAt ? read(bytes, at + highAt, LE) : 0;
    const low = read(bytes, at + lowAt, LE);
    return high === 0 ? low : low + high * (isWord ? WORD_RANGE : HALF_WORD_RANGE);
  }

  set(field: Field, value: number): void {
    this.store(field, value);
    if (this.fs.sb.hasGroupChecksums) this.updateChecksumLater('descriptor');
  }

  add(field: Field, amount: number): void {
    const value = this.get(field) + amount;
    if (value < 0) throw corrupt(`the counts of group ${this.index} are wrong`);
    this.set(field, value);
  }

  get checksumOk(): boolean {
    return !this.fs.sb.hasGroupChecksums || this.get('checksum') === this.computeChecksum();
  }

  /** With `flex_bg`, the bitmaps and the inode table may lie in another group. */
  tables(): Table[] {
    const { sb } = this.fs;
    return [
      { kind: 'superblock', block: groupStart(sb, this.index), count: headerBlocks(sb, this.index) },
      { kind: 'blockBitmap', block: this.get('blockBitmap'), count: 1 },
      { kind: 'inodeBitmap', block: this.get('inodeBitmap'), count: 1 },
      { kind: 'inodeTable', block: this.get('inodeTable'), count: sb.inodeTableBlocks },
    ];
  }

  /** Whether the bitmap's block was never written. */
  isUninitialized(kind: BitmapKind): boolean {
    return this.fs.sb.hasGroupChecksums && (this.get('flags') & UNINITIALIZED[kind]) !== 0;
  }

  /** How many of the group's inodes may ever have been written. */
  get initializedInodes(): number {
    const { inodesPerGroup, hasGroupChecksums } = this.fs.sb;
    if (this.isUninitialized('inodeBitmap')) return 0;
    return Math.max(0, inodesPerGroup - (hasGroupChecksums ? this.get('unusedInodes') : 0));
  }

  /** How many bits count; the rest of the block is padded with ones. */
  bits(kind: BitmapKind): number {
    return kind === 'inodeBitmap' ? this.fs.sb.inodesPerGroup : clustersIn(this.fs.sb, this.index);
  }

  bitmap(kind: BitmapKind): Uint8Array {
    return this.isUninitialized(kind) ? this.initialBitmap(kind) : this.fs.block(this.get(kind));
  }

  changeBitmap(kind: BitmapKind): Uint8Array {
    const { fs } = this;
    if (this.isUninitialized(kind)) {
      fs.replace(this.get(kind), this.initialBitmap(kind));
      this.set('flags', this.get('flags') & ~UNINITIALIZED[kind]);
    }
    if (fs.sb.hasChecksums) this.updateChecksumLater(kind);
    return fs.change(this.get(kind));
  }

  bitmapChecksumOk(kind: BitmapKind): boolean {
    if (!this.fs.sb.hasChecksums || this.isUninitialized(kind)) return true;
    return this.get(`${kind}Checksum`) === this.computeBitmapChecksum(kind);
  }

  /** The bitmap of a group that holds nothing but its own tables. */
  initialBitmap(kind: BitmapKind): Uint8Array {
    const { sb } = this.fs;
    const map = new Uint8Array(sb.blockSize);
    const bits = this.bits(kind);
    setBits(map, bits, sb.blockSize * 8);
    if (kind === 'inodeBitmap') return map;
    for (const { block, count } of this.tables()) {
      const at = (block - groupStart(sb, this.index)) / sb.clusterBlocks;
      setBits(map, Math.max(0, Math.floor(at)), Math.min(bits, Math.ceil(at + count / sb.clusterBlocks)));
    }
    return map;
  }

  private updateChecksumLater(of: Checksummed): void {
    this.checksumKeys[of] ??= `${of} ${this.index}`;
    this.fs.updateChecksumLater(this.checksumKeys[of], () => {
      if (of !== 'descriptor') this.store(`${of}Checksum`, this.computeBitmapChecksum(of));
      this.store('checksum', this.computeChecksum());
    });
  }

  private store(field: Field, value: number): void {
    const { block, at } = this.place;
    const bytes = this.fs.change(block);
    const { lowAt, highAt, isWord } = HALVES[field];
    const write = isWord ? writeU32 : writeU16;
    const range = isWord ? WORD_RANGE : HALF_WORD_RANGE;
    const hasHigh = this.isWide && highAt;
    if (hasHigh) write(bytes, at + highAt, LE, Math.floor(value / range));
    write(bytes, at + lowAt, LE, hasHigh ? value % range : value);
  }

  private computeBitmapChecksum(kind: BitmapKind): number {
    const { sb } = this.fs;
    const bits = kind === 'inodeBitmap' ? sb.inodesPerGroup : sb.clustersPerGroup;
    const crc = crc32c(this.bitmap(kind).subarray(0, bits >> 3), sb.checksumSeed);
    return this.isWide ? crc : crc & MAX_U16;
  }

  private computeChecksum(): number {
    const { sb } = this.fs;
    const { block, at } = this.place;
    const bytes = this.fs.block(block).subarray(at, at + sb.descriptorSize);
    const field = DESCRIPTOR.fields.checksum;
    if (sb.hasChecksums) return crcWithout(bytes, crcOfWord(this.index, sb.checksumSeed), field) & MAX_U16;
    const number = WORD.encode(LE, { value: this.index });
    const parts = [sb.uuid, number, bytes.subarray(0, field.offset), bytes.subarray(DESCRIPTOR.size)];
    return parts.reduce((crc, part) => crc16(part, crc), MAX_U16);
  }
}

export function* groupsOf(fs: Filesystem): Generator<Group> {
  for (let index = 0; index < fs.sb.groupCount; index++) yield new Group(fs, index);
}

/** As `groupsOf`, for a pass that reads the tables. It throws if they overlap so much that the pass could take hours. */
export function* groupsWithTables(fs: Filesystem): Generator<Group> {
  let room = 2 * fs.storedBlocks;
  for (const group of groupsOf(fs)) {
    room -= sum(group.tables(), ({ block, count }) => Math.max(0, Math.min(count, fs.storedBlocks - block)));
    if (room < 0) throw corrupt('the tables of the groups claim more blocks than the image has');
    yield group;
  }
}

/** The sums of the groups' counts. The superblock's own totals are exact only after an unmount. */
export function freeCounts(fs: Filesystem): { freeBlocks: number; freeInodes: number } {
  const counts = { freeBlocks: 0, freeInodes: 0 };
  for (const group of groupsOf(fs)) {
    counts.freeBlocks += group.get('freeBlocks') * fs.sb.clusterBlocks;
    counts.freeInodes += group.get('freeInodes');
  }
  return counts;
}

export function storeFreeCounts(fs: Filesystem): void {
  const { freeBlocks, freeInodes } = freeCounts(fs);
  const high = has(fs.sb, '64bit') && { freeBlocksHigh: Math.floor(freeBlocks / WORD_RANGE) };
  fs.updateSuperblock({ freeBlocks: freeBlocks % WORD_RANGE, freeInodes: freeInodes % WORD_RANGE, ...high });
}
