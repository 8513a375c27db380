import { corrupt, FlashfsError } from '../../../base/errors.js';
import { MAX_U16 } from '../../../base/numbers.js';
import { readU16, readU32, type ValuesOf, WORD_RANGE } from '../../../codecs/structs/struct.js';
import {
  type Attributes,
  type FileType,
  fullMode,
  isDevice,
  PERMISSION_MASK,
  type Stat,
  typeOfMode,
  unpackDevice,
} from '../../../vfs/contract/inode.js';
import { addNanoseconds, NANOSECONDS_FIELD, TIME_NAMES, type TimeName } from '../../../vfs/contract/times.js';
import { bitsOfFlags, flagsOfBits } from '../../../vfs/posix/inode-flags.js';
import {
  CREATOR_LINUX,
  EPOCH_MASK,
  INODE,
  INODE_EXTRA,
  INODE_FLAG,
  INODE_MAP,
  LE,
  NANOSECONDS_SHIFT,
  SECTOR,
  WORD,
} from '../layout.js';
import { crcOfWord, crcWithout } from './checksum.js';
import { has } from './features.js';
import type { Filesystem } from './filesystem.js';
import { Group } from './group.js';

type Fields = ValuesOf<typeof INODE>;
type ExtraField = keyof typeof INODE_EXTRA.fields;
/** ext has no pinned files, and once used that bit for something else. */
const USER_FLAG_BITS = ~bitsOfFlags(['pin']);
const HALF_RANGE = MAX_U16 + 1;
/** Nearly every question about an inode starts with these, so they are read directly. */
const MODE_AT = INODE.offsetOf('mode');
const FLAGS_AT = INODE.offsetOf('flags');
const EXTRA_SIZE_AT = INODE_EXTRA.offsetOf('extraSize');

/** A view of one inode in its table. */
export class Inode {
  readonly fs: Filesystem;
  readonly ino: number;
  readonly block: number;
  readonly at: number;

  constructor(fs: Filesystem, ino: number) {
    const { inodeCount, inodesPerGroup, inodeSize, blockSize } = fs.sb;
    if (!(ino >= 1 && ino <= inodeCount)) throw corrupt(`there is no inode ${ino}`);
    const offset = ((ino - 1) % inodesPerGroup) * inodeSize;
    const table = new Group(fs, Math.floor((ino - 1) / inodesPerGroup)).get('inodeTable');
    this.fs = fs;
    this.ino = ino;
    this.block = table + Math.floor(offset / blockSize);
    this.at = offset % blockSize;
  }

  get bytes(): Uint8Array {
    return this.fs.block(this.block).subarray(this.at, this.at + this.fs.sb.inodeSize);
  }

  change(): Uint8Array {
    return this.changeBlock().subarray(this.at, this.at + this.fs.sb.inodeSize);
  }

  get(field: keyof Fields): number {
    return INODE.get(field, this.fs.block(this.block), LE, this.at);
  }

  set(values: Partial<Fields>): void {
    const bytes = this.changeBlock();
    // `INODE.write` would ask `values` for every field, and most callers give one or two.
    for (const name in values) {
      const value = values[name as keyof Fields];
      if (value !== undefined) INODE.set(name as keyof Fields, bytes, LE, value, this.at);
    }
  }

  /** Where the fields end, and the inode's own xattrs may start. */
  get fieldsEnd(): number {
    if (this.fs.sb.inodeSize === INODE.size) return INODE.size;
    return INODE.size + readU16(this.fs.block(this.block), this.at + EXTRA_SIZE_AT, LE);
  }

  /** Undefined if this inode is too small to have the field. */
  extra(field: ExtraField): number | undefined {
    const { offset, size } = INODE_EXTRA.fields[field];
    return offset + size <= this.fieldsEnd
      ? INODE_EXTRA.get(field, this.fs.block(this.block), LE, this.at)
      : undefined;
  }

  get type(): FileType | undefined {
    return typeOfMode(readU16(this.fs.block(this.block), this.at + MODE_AT, LE));
  }

  is(flag: keyof typeof INODE_FLAG): boolean {
    return (readU32(this.fs.block(this.block), this.at + FLAGS_AT, LE) & INODE_FLAG[flag]) !== 0;
  }

  mark(flag: keyof typeof INODE_FLAG, isOn: boolean): void {
    const others = this.get('flags') & ~INODE_FLAG[flag];
    this.set({ flags: (isOn ? others | INODE_FLAG[flag] : others) >>> 0 });
  }

  get size(): number {
    const isWide = this.type === 'file' || has(this.fs.sb, 'large_dir');
    return this.get('size') + (isWide ? this.get('sizeHigh') * WORD_RANGE : 0);
  }

  set size(size: number) {
    this.set({ size: size % WORD_RANGE, sizeHigh: Math.floor(size / WORD_RANGE) });
    if (size >= WORD_RANGE / 2) this.fs.setFeature('large_file', true);
  }

  /** The bytes of all blocks that are charged to it. */
  get space(): number {
    const high = has(this.fs.sb, 'huge_file') ? this.get('sectorsHigh') : 0;
    return (this.get('sectors') + high * WORD_RANGE) * this.spaceUnit;
  }

  set space(bytes: number) {
    const count = Math.max(0, bytes / this.spaceUnit);
    if (!has(this.fs.sb, 'huge_file')) this.set({ sectors: count });
    else this.set({ sectors: count % WORD_RANGE, sectorsHigh: Math.floor(count / WORD_RANGE) });
  }

  get xattrBlock(): number {
    return this.get('xattrBlock') + (has(this.fs.sb, '64bit') ? this.get('xattrBlockHigh') * WORD_RANGE : 0);
  }

  set xattrBlock(block: number) {
    this.set({ xattrBlock: block % WORD_RANGE, xattrBlockHigh: Math.floor(block / WORD_RANGE) });
  }

  /** Zero without the feature, and in an inode that is too small to have the field. */
  get project(): number {
    return (has(this.fs.sb, 'project') && this.extra('project')) || 0;
  }

  set project(project: number) {
    if (project === this.project) return;
    if (!has(this.fs.sb, 'project') || this.extra('project') === undefined)
      throw new FlashfsError('unsupported', `inode ${this.ino} has no room for a project ID`);
    INODE_EXTRA.set('project', this.change(), LE, project);
  }

  get map(): Uint8Array {
    return this.mapIn(this.fs.block(this.block));
  }

  changeMap(): Uint8Array {
    return this.mapIn(this.changeBlock());
  }

  /** Whether the map leads to blocks, and is not the content itself or a device number. */
  get hasBlocks(): boolean {
    const { type } = this;
    if (this.is('inlineData')) return false;
    // The list of bad blocks has no type.
    if (type !== 'symlink') return type === 'file' || type === 'dir' || !type;
    if (this.size >= INODE_MAP.size) return true;
    // A short target may still lie in a block. Linux tells by the inode's count of blocks, except with `ea_inode`,
    // where that count includes the values of xattrs.
    const { sb } = this.fs;
    const clusters = this.space / sb.blockSize / sb.clusterBlocks - Number(this.xattrBlock !== 0);
    return clusters === 1 && !has(sb, 'ea_inode');
  }

  stat(): Stat {
    const { type, ino } = this;
    if (!type) throw corrupt(`inode ${ino} has no known type`);
    const atime = this.time('atime');
    const mtime = this.time('mtime');
    const ctime = this.time('ctime');
    const { uid, gid } = this.owner;
    const mode = this.get('mode') & PERMISSION_MASK;
    const nlink = this.get('links');
    const size = type === 'file' || type === 'symlink' ? this.size : 0;
    // A spread here would be most of the cost of resolving a path.
    const stat: Stat = { ino, type, atime, mtime, ctime, uid, gid, mode, nlink, size };
    addNanoseconds(stat, (field) => (this.extra(field) ?? 0) >>> NANOSECONDS_SHIFT);
    if (isDevice(type)) {
      // The first word holds the old 16-bit form. If it is zero, the second holds the new form.
      const old = wordAt(this.map, 0);
      stat.device = unpackDevice(old === 0 ? wordAt(this.map, 1) : old & MAX_U16);
    }
    const flags = flagsOfBits(this.get('flags') & USER_FLAG_BITS);
    if (flags.length > 0) stat.flags = flags;
    const { project } = this;
    if (project) stat.project = project;
    return stat;
  }

  get owner(): { uid: number; gid: number } {
    return {
      uid: this.get('uid') + this.get('uidHigh') * HALF_RANGE,
      gid: this.get('gid') + this.get('gidHigh') * HALF_RANGE,
    };
  }

  setAttributes(attributes: Partial<Attributes>): void {
    const { mode, uid, gid } = attributes;
    if (mode !== undefined) this.set({ mode: fullMode(this.type as FileType, mode) });
    if (uid !== undefined) this.set({ uid: uid % HALF_RANGE, uidHigh: Math.floor(uid / HALF_RANGE) });
    if (gid !== undefined) this.set({ gid: gid % HALF_RANGE, gidHigh: Math.floor(gid / HALF_RANGE) });
    const { fieldsEnd } = this;
    for (const field of TIME_NAMES) {
      const time = attributes[field];
      if (time === undefined) continue;
      const epoch = (time - (time | 0)) / WORD_RANGE;
      const hasExtra = INODE_EXTRA.offsetOf(field) + WORD.size <= fieldsEnd;
      if (epoch > 0 && !hasExtra) throw tooLate(time);
      const bytes = this.changeBlock();
      INODE.set(field, bytes, LE, time | 0, this.at);
      if (!hasExtra) continue;
      const nanoseconds = attributes[NANOSECONDS_FIELD[field]] ?? 0;
      INODE_EXTRA.set(field, bytes, LE, ((nanoseconds << NANOSECONDS_SHIFT) | epoch) >>> 0, this.at);
    }
  }

  /** What the checksums of the inode's own blocks start from. */
  get checksumSeed(): number {
    return crcOfWord(this.get('generation'), crcOfWord(this.ino, this.fs.sb.checksumSeed));
  }

  get checksumOk(): boolean {
    if (!this.isChecksummed) return true;
    const crc = this.computeChecksum();
    const high = this.extra('checksumHigh');
    return this.get('checksum') === (crc & MAX_U16) && (high === undefined || high === crc >>> 16);
  }

  /** A signed 32-bit count of seconds, which a large inode extends by two bits. */
  private time(field: TimeName): number {
    const epoch = (this.extra(field) ?? 0) & EPOCH_MASK;
    return this.get(field) + epoch * WORD_RANGE;
  }

  /** The block of the table that holds the inode, to be modified. */
  private changeBlock(): Uint8Array {
    const { fs } = this;
    if (!fs.changes.inodes.has(this.ino)) {
      fs.changes.inodes.add(this.ino);
      if (this.isChecksummed) fs.updateChecksumLater(-this.ino, () => this.updateChecksum());
    }
    return fs.change(this.block);
  }

  private mapIn(block: Uint8Array): Uint8Array {
    const start = this.at + INODE_MAP.at;
    return block.subarray(start, start + INODE_MAP.size);
  }

  private get isChecksummed(): boolean {
    return this.fs.sb.hasChecksums && this.fs.sb.creator === CREATOR_LINUX;
  }

  private get spaceUnit(): number {
    return has(this.fs.sb, 'huge_file') && this.is('hugeFile') ? this.fs.sb.blockSize : SECTOR;
  }

  private computeChecksum(): number {
    const high = this.extra('checksumHigh') === undefined ? [] : [INODE_EXTRA.fields.checksumHigh];
    return crcWithout(this.bytes, this.checksumSeed, INODE.fields.checksum, ...high);
  }

  private updateChecksum(): void {
    const crc = this.computeChecksum();
    const bytes = this.fs.change(this.block);
    INODE.set('checksum', bytes, LE, crc & MAX_U16, this.at);
    if (this.extra('checksumHigh') !== undefined)
      INODE_EXTRA.set('checksumHigh', bytes, LE, crc >>> 16, this.at);
  }
}

const tooLate = (time: number): FlashfsError =>
  new FlashfsError('limit', `the time is ${time}, but this inode is too small for times past 2038`);

export const wordAt = (bytes: Uint8Array, index: number): number =>
  WORD.get('value', bytes, LE, index * WORD.size);

export function setWord(bytes: Uint8Array, index: number, value: number): void {
  WORD.set('value', bytes, LE, value, index * WORD.size);
}
