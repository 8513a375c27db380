import { type ByteString, fromBytes } from '../../../base/names.js';
import { crc32 } from '../../../codecs/checksums/crc32.js';
import { readU16, readU32, type ValuesOf } from '../../../codecs/structs/struct.js';
import { type FileType, typeOfMode } from '../../../vfs/contract/inode.js';
import {
  ADVISE,
  CLUSTER_LOG,
  FEATURE,
  FLEXIBLE_XATTR_WORDS,
  INLINE,
  INLINE_XATTR_WORDS,
  INODE,
  INODE_EXTRA,
  INODE_FLAG,
  INODE_NIDS,
  LE,
  WORD,
} from '../layout.js';
import { type Node, wordsPerNode } from './node.js';
import { has, type Superblock } from './superblock.js';

type Fields = ValuesOf<typeof INODE>;
type ExtraFields = ValuesOf<typeof INODE_EXTRA>;

/** Nearly every question about an inode starts with these, so they are read directly. */
const MODE_AT = INODE.offsetOf('mode');
const INLINE_AT = INODE.offsetOf('inline');
const ADVISE_AT = INODE.offsetOf('advise');
const FLAGS_AT = INODE.offsetOf('flags');

export const isClusterLog = (log: number): boolean => log >= CLUSTER_LOG.least && log <= CLUSTER_LOG.most;

/** A view of an inode's node. Whoever changes it marks the node dirty. */
export class Inode {
  readonly node: Node;
  readonly ino: number;
  private readonly sb: Superblock;

  constructor(node: Node, sb: Superblock) {
    this.node = node;
    this.ino = node.nid;
    this.sb = sb;
  }

  get<Name extends keyof Fields>(name: Name): Fields[Name] {
    return INODE.get(name, this.node.bytes, LE);
  }

  set(changes: Partial<Fields>): void {
    for (const name in changes) INODE.set(name as keyof Fields, this.node.bytes, LE, changes[name as never]);
  }

  hasExtra(name: keyof ExtraFields): boolean {
    const { offset, size } = INODE_EXTRA.fields[name];
    return offset + size <= this.extraSize;
  }

  /** 0 if the inode has no room for the field. */
  extra(name: keyof ExtraFields): number {
    return this.hasExtra(name) ? INODE_EXTRA.get(name, this.node.bytes, LE, INODE.size) : 0;
  }

  setExtra(name: keyof ExtraFields, value: number): void {
    if (name === 'size' || this.hasExtra(name)) INODE_EXTRA.set(name, this.node.bytes, LE, value, INODE.size);
  }

  /** Tests a bit of `i_inline`: `is('data')` means that the file has inline data. */
  is(flag: keyof typeof INLINE): boolean {
    return (this.node.bytes[INLINE_AT] & INLINE[flag]) !== 0;
  }

  mark(flag: keyof typeof INLINE, value: boolean): void {
    if (value) this.node.bytes[INLINE_AT] |= INLINE[flag];
    else this.node.bytes[INLINE_AT] &= ~INLINE[flag];
  }

  /** Tests a bit of `i_advise`. */
  advises(flag: keyof typeof ADVISE): boolean {
    return (this.node.bytes[ADVISE_AT] & ADVISE[flag]) !== 0;
  }

  hasFlag(flag: keyof typeof INODE_FLAG): boolean {
    return (readU32(this.node.bytes, FLAGS_AT, LE) & INODE_FLAG[flag]) !== 0;
  }

  clearFlag(flag: keyof typeof INODE_FLAG): void {
    this.set({ flags: (this.get('flags') & ~INODE_FLAG[flag]) >>> 0 });
  }

  get type(): FileType {
    return typeOfMode(readU16(this.node.bytes, MODE_AT, LE)) as FileType;
  }

  get extraSize(): number {
    const { bytes } = this.node;
    return bytes[INLINE_AT] & INLINE.extra ? INODE_EXTRA.get('size', bytes, LE, INODE.size) : 0;
  }

  /** In blocks; 1 unless the file is compressed. */
  get clusterSize(): number {
    return this.hasCompressionFields && this.type === 'file' ? 2 ** this.extra('logClusterSize') : 1;
  }

  /** A directory can have them too, to pass on to new files. */
  get hasCompressionFields(): boolean {
    const isAllowed = (this.sb.features & FEATURE.compression) !== 0;
    return isAllowed && this.hasFlag('compressed') && this.hasExtra('compressFlags');
  }

  /** As indexes of words in the node: the first block address, the end of the addresses, and the first nid. */
  get words(): { first: number; end: number; nids: number } {
    const nids = wordsPerNode(this.sb.blockSize) - INODE_NIDS;
    const fixed = this.node.bytes[INLINE_AT] & (INLINE.xattr | INLINE.dentry) ? INLINE_XATTR_WORDS : 0;
    const xattrWords =
      this.sb.features & FEATURE.flexible_inline_xattr ? this.extra('inlineXattrWords') : fixed;
    return { first: (INODE.size + this.extraSize) / WORD.size, end: nids - xattrWords, nids };
  }

  /** Inline data or dentries take the place of all block addresses but the first. */
  get inlineArea(): Uint8Array {
    const { first, end } = this.words;
    return this.node.bytes.subarray((first + 1) * WORD.size, end * WORD.size);
  }

  get inlineSize(): number {
    const { first, end } = this.words;
    return (end - first - 1) * WORD.size;
  }

  get inlineXattrs(): Uint8Array {
    const { end, nids } = this.words;
    return this.node.bytes.subarray((this.is('xattr') ? end : nids) * WORD.size, nids * WORD.size);
  }

  /** Devices, FIFOs and sockets have none. */
  get hasContent(): boolean {
    const { type } = this;
    return type === 'file' || type === 'dir' || type === 'symlink';
  }

  /** Whether its content lies in blocks of its own, and not inline. */
  get hasBlocks(): boolean {
    return this.hasContent && (this.node.bytes[INLINE_AT] & (INLINE.data | INLINE.dentry)) === 0;
  }

  /** The name that it was last given, and which roll-forward restores. */
  get name(): ByteString {
    return fromBytes(this.get('name').subarray(0, this.get('nameLength')));
  }

  /** Hashing a name that is both encrypted and folded takes the key, so the hash follows the name if there is room. */
  get nameHash(): number | undefined {
    const rest = this.get('name').subarray(this.get('nameLength'));
    return rest.length < WORD.size ? undefined : WORD.get('value', rest, LE);
  }

  advise(flag: keyof typeof ADVISE): void {
    this.set({ advise: this.get('advise') | ADVISE[flag] });
  }

  get failsChecksum(): boolean {
    const checksum = this.computeChecksum();
    return checksum !== undefined && checksum !== this.extra('checksum');
  }

  /** Undefined if the inode has no checksum. */
  computeChecksum(): number | undefined {
    if (!has(this.sb, 'inode_checksum') || !this.hasExtra('checksum')) return undefined;
    const { bytes } = this.node;
    const at = INODE.size + INODE_EXTRA.offsetOf('checksum');
    const word = (value: number): Uint8Array => WORD.encode(LE, { value });
    const parts = [
      this.sb.uuid,
      word(this.ino),
      word(this.get('generation')),
      bytes.subarray(0, at),
      word(0),
      bytes.subarray(at + WORD.size),
    ];
    return parts.reduce((crc, part) => crc32(part, crc), ~0);
  }

  /** Why the inode cannot be read, as words that follow "inode 7". Undefined if it can. */
  fault(): string | undefined {
    const { type, extraSize, clusterSize } = this;
    if (!type) return `has the mode 0${this.get('mode').toString(8)}, which is not a known file type`;
    if (
      this.is('extra') &&
      (!has(this.sb, 'extra_attr') ||
        extraSize === 0 ||
        extraSize % WORD.size !== 0 ||
        extraSize > INODE_EXTRA.size)
    ) {
      return 'has extra fields of an impossible size';
    }
    const { end, nids } = this.words;
    const { least, spared } = FLEXIBLE_XATTR_WORDS;
    if (end < INODE.size / WORD.size + spared || (this.is('xattr') && nids - end < least))
      return 'has an impossible size of inline xattrs';
    const hasWrongInline = type === 'dir' ? this.is('data') && !this.is('dentry') : this.is('dentry');
    if (hasWrongInline) return 'has the wrong kind of inline content';
    if (this.is('data') && this.get('size') > this.inlineSize) return 'is larger than its inline data can be';
    if (this.get('size') > wordsPerNode(this.sb.blockSize) ** 3 * this.sb.blockSize * 2)
      return 'has an impossible size';
    // With a cluster of one block and no saved blocks, it is a plain file whose compression flag is wrong.
    const isCompressed =
      clusterSize > 1 || (type === 'file' && this.hasCompressionFields && this.extra('savedBlocks') > 0);
    if (isCompressed && !isClusterLog(this.extra('logClusterSize'))) return 'has an impossible cluster size';
    return undefined;
  }
}
