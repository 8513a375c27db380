// Zeroes the traces of deleted and overwritten files: free blocks and inodes, and the unused bytes in live ones.
import { copyOf, isFilled, sameBytes } from '../../../base/bytes.js';
import { alignUp, MIB, sum } from '../../../base/numbers.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import { INDEX_ENTRY, INO, INODE_MAP, WORD, XATTR_ENTRY, XATTR_HEADER, XATTR_MAGIC } from '../layout.js';
import { entriesAt, Index, IndexNode, isIndexed } from '../read/htree.js';
import { walkMap } from '../read/map.js';
import { firstClear, testBit } from '../structures/bitmap.js';
import { clearSlack } from '../structures/dirents.js';
import { type Filesystem, writeHome } from '../structures/filesystem.js';
import { groupStart } from '../structures/geometry.js';
import { type Group, groupsOf } from '../structures/group.js';
import { Inode, wordAt } from '../structures/inode.js';
import { type Xattr, xattrsInBlock, xattrsInInode } from '../structures/xattr.js';

/** A copy of `area` with only the entries and their values. Each value must be a view of `area`. */
function withoutXattrSlack(area: Uint8Array, first: number, xattrs: Xattr[]): Uint8Array {
  const end = first + sum(xattrs, ({ name }) => alignUp(XATTR_ENTRY.size + name.length, WORD.size));
  const clean = copyOf(area).fill(0, end);
  for (const { value } of xattrs.filter((xattr) => xattr.value.length > 0)) {
    const at = value.byteOffset - area.byteOffset;
    clean.set(area.subarray(at, at + alignUp(value.length, WORD.size)), at);
  }
  return clean;
}

/** How many bytes each node of a directory's index uses, by the node's block number in the directory. */
function indexSizes(directory: Inode): Map<number, number> {
  const sizes = new Map<number, number>();
  if (!isIndexed(directory)) return sizes;
  const visit = (node: IndexNode, levels: number): void => {
    sizes.set(node.logical, entriesAt(node.logical) + node.count * INDEX_ENTRY.size);
    if (levels === 0) return;
    for (const { logical } of node.entries()) visit(new IndexNode(directory, logical), levels - 1);
  };
  const { root, levels } = new Index(directory);
  visit(root, levels);
  return sizes;
}

/** Needs an empty journal, and writes past it. Only unused bytes change, so a torn write does no harm. */
export class Scrubber {
  clearedBlocks = 0;
  private readonly fs: Filesystem;
  private readonly disk: Disk;

  constructor(fs: Filesystem, disk: Disk) {
    this.fs = fs;
    this.disk = disk;
  }

  run(): void {
    for (const group of groupsOf(this.fs)) {
      this.clearInodes(group);
      this.clearFreeBlocks(group);
    }
    this.disk.flush();
  }

  private clearInodes(group: Group): void {
    const { fs, disk } = this;
    const { inodesPerGroup, inodeSize, blockSize, firstIno, journalIno } = fs.sb;
    const used = group.bitmap('inodeBitmap');
    const table = group.get('inodeTable');
    const perBlock = blockSize / inodeSize;
    for (let first = 0; first < inodesPerGroup; first += perBlock) {
      const block = table + first / perBlock;
      if (isFilled(disk.read(block), 0)) continue;
      const clean = copyOf(disk.read(block));
      for (let index = first; index < Math.min(inodesPerGroup, first + perBlock); index++) {
        const ino = group.index * inodesPerGroup + index + 1;
        const own = clean.subarray((index - first) * inodeSize, (index - first + 1) * inodeSize);
        if ((ino < firstIno && ino !== INO.root) || ino === journalIno) continue;
        if (testBit(used, index)) this.clearInode(new Inode(fs, ino), own);
        else own.fill(0);
      }
      this.replace(block, clean);
    }
  }

  /** `clean` is a copy of the inode, to be changed. */
  private clearInode(inode: Inode, clean: Uint8Array): void {
    const { fs, fieldsEnd, xattrBlock, bytes } = inode;
    const spare = bytes.subarray(fieldsEnd);
    if (spare.length >= WORD.size && wordAt(spare, 0) === XATTR_MAGIC)
      clean.set(withoutXattrSlack(spare, WORD.size, xattrsInInode(inode)), fieldsEnd);
    else clean.fill(0, fieldsEnd);
    if (inode.type === 'symlink' && !inode.hasBlocks)
      clean.fill(0, INODE_MAP.at + inode.size, INODE_MAP.at + INODE_MAP.size);
    if (xattrBlock !== 0) {
      const xattrs = xattrsInBlock(inode);
      this.replace(xattrBlock, withoutXattrSlack(fs.block(xattrBlock), XATTR_HEADER.size, xattrs));
    }
    this.clearContent(inode);
  }

  private clearContent(inode: Inode): void {
    const { disk } = this;
    const { size, type } = inode;
    const index = type === 'dir' ? indexSizes(inode) : undefined;
    const from = index ? 0 : Math.floor(size / disk.blockSize);
    for (const item of walkMap(inode, { start: from, end: Number.POSITIVE_INFINITY })) {
      if (item.kind !== 'data') continue;
      for (let n = Math.max(0, from - item.logical); n < item.count; n++) {
        const logical = item.logical + n;
        const clean = copyOf(disk.read(item.block + n));
        const kept = index?.get(logical) ?? Math.max(0, size - logical * disk.blockSize);
        const isDirectoryLeaf = index !== undefined && !index.has(logical) && kept > 0;
        if (isDirectoryLeaf) clearSlack(clean);
        else clean.fill(0, kept);
        this.replace(item.block + n, clean);
      }
    }
  }

  private clearFreeBlocks(group: Group): void {
    const { fs, disk } = this;
    const { blockSize } = fs.sb;
    const used = group.bitmap('blockBitmap');
    const bits = group.bits('blockBitmap');
    const base = groupStart(fs.sb, group.index);
    const zeros = new Uint8Array(blockSize);
    for (let start = firstClear(used, 0, bits); start < bits; ) {
      let end = start + 1;
      while (end < Math.min(bits, start + MIB / blockSize) && !testBit(used, end)) end++;
      if (!isFilled(disk.read(base + start, end - start), 0))
        for (let bit = start; bit < end; bit++) this.replace(base + bit, zeros);
      start = firstClear(used, end, bits);
    }
  }

  private replace(block: number, bytes: Uint8Array): void {
    const { fs, disk } = this;
    if (sameBytes(bytes, disk.read(block))) return;
    fs.replace(block, bytes);
    writeHome(fs.takeChanges(), disk);
    this.clearedBlocks++;
  }
}
