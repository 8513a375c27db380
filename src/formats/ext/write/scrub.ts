// Zeroes the traces of deleted and overwritten files: free blocks and inodes, and the unused bytes in live ones.
import { copyOf, isFilled, sameBytes } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { alignUp, MIB, sum } from '../../../base/numbers.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import { Audit } from '../check/audit.js';
import type { Claims } from '../check/claims.js';
import { INDEX_ENTRY, INO, INODE_MAP, WORD, XATTR_ENTRY, XATTR_HEADER, XATTR_MAGIC } from '../layout.js';
import { inlineTail } from '../read/content.js';
import { entriesAt, Index, IndexNode, indexLimit, isIndexed } from '../read/htree.js';
import { blocksOf, walkMap } from '../read/map.js';
import { firstClear, testBit } from '../structures/bitmap.js';
import { clearSlack, storesHashes } from '../structures/dirents.js';
import { has } from '../structures/features.js';
import { type Filesystem, writeHome } from '../structures/filesystem.js';
import { groupStart } from '../structures/geometry.js';
import { type Group, groupsOf } from '../structures/group.js';
import { Inode, wordAt } from '../structures/inode.js';
import {
  referencesTo,
  setReferences,
  type Xattr,
  xattrsInBlock,
  xattrsInInode,
} from '../structures/xattr.js';
import { changeLeaf, changeNode, entryArea } from './directory-blocks.js';
import { countOtherUsers } from './shared-blocks.js';
import type { Transactions } from './transactions.js';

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

/** A copy of an inode in use, without what lies past its xattrs, its short target or its inline data. */
function cleanInode(inode: Inode): Uint8Array {
  const { fieldsEnd, bytes, size, type } = inode;
  const clean = copyOf(bytes);
  const spare = bytes.subarray(fieldsEnd);
  if (spare.length >= WORD.size && wordAt(spare, 0) === XATTR_MAGIC)
    clean.set(withoutXattrSlack(spare, WORD.size, xattrsInInode(inode)), fieldsEnd);
  else clean.fill(0, fieldsEnd);
  const map = clean.subarray(INODE_MAP.at, INODE_MAP.at + INODE_MAP.size);
  if (inode.is('inlineData')) {
    const { byteOffset, length } = inlineTail(inode);
    const tail = clean.subarray(byteOffset - bytes.byteOffset).subarray(0, length);
    if (type === 'dir')
      for (const area of [map.subarray(WORD.size), tail]) clearSlack(area, storesHashes(inode));
    else tail.fill(0, Math.max(0, size - INODE_MAP.size));
  }
  if ((type === 'symlink' || type === 'file') && !inode.hasBlocks) map.fill(0, size);
  return clean;
}

/**
 * Needs an empty journal. Only unused bytes change, so a torn write does no harm, and the journal is bypassed. The
 * exception is a structure with a checksum, which a torn write would break.
 */
export class Scrubber {
  clearedBlocks = 0;
  private readonly transactions: Transactions;
  private readonly fs: Filesystem;
  private readonly disk: Disk;
  /** One file's last block may be a whole block of another file. */
  private readonly sharedBlocks?: Map<number, number>;
  /** With `bigalloc`, the blocks in use. The bitmaps do not show the unused ones in a cluster. */
  private readonly usedBlocks?: Claims;

  constructor(transactions: Transactions, disk: Disk) {
    const { fs } = transactions;
    this.transactions = transactions;
    this.fs = fs;
    this.disk = disk;
    if (has(fs.sb, 'shared_blocks')) this.sharedBlocks = countOtherUsers(fs);
    if (fs.sb.clusterBlocks === 1) return;
    const audit = new Audit(fs, false);
    if (audit.isUncertain)
      throw corrupt('the image is damaged, so it is not certain which blocks are unused');
    this.usedBlocks = audit.blocks;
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
      if (isFilled(disk.peek(block), 0)) continue;
      const clean = copyOf(fs.block(block));
      const changed: Inode[] = [];
      for (let index = first; index < Math.min(inodesPerGroup, first + perBlock); index++) {
        const inode = new Inode(fs, group.index * inodesPerGroup + index + 1);
        const { ino, at } = inode;
        if ((ino < firstIno && ino !== INO.root) || ino === journalIno) continue;
        if (!testBit(used, index)) {
          clean.fill(0, at, at + inodeSize);
          continue;
        }
        const own = cleanInode(inode);
        clean.set(own, at);
        if (!sameBytes(own, inode.bytes)) changed.push(inode);
        this.clearBlocksOf(inode);
      }
      const updateChecksums = (): void => {
        for (const inode of changed) inode.change();
      };
      this.replace(block, clean, changed.length > 0 ? updateChecksums : undefined);
    }
  }

  private clearBlocksOf(inode: Inode): void {
    const { fs, xattrBlock } = inode;
    if (xattrBlock !== 0) {
      const clean = withoutXattrSlack(fs.block(xattrBlock), XATTR_HEADER.size, xattrsInBlock(inode));
      this.replace(xattrBlock, clean, () => setReferences(fs, xattrBlock, referencesTo(fs, xattrBlock)));
    }
    if (inode.type === 'dir') this.clearDirectory(inode);
    // fs-verity keeps its hash tree past the end.
    if (!inode.is('verity')) this.clearPastContent(inode);
  }

  private clearDirectory(directory: Inode): void {
    const sizes = indexSizes(directory);
    for (const { logical, block } of blocksOf(directory)) {
      const clean = copyOf(this.fs.block(block));
      const size = sizes.get(logical);
      if (size === undefined) {
        clearSlack(entryArea(directory, clean), storesHashes(directory));
        this.replace(block, clean, () => changeLeaf(directory, block));
      } else {
        clean.fill(0, size, entriesAt(logical) + indexLimit(directory, logical) * INDEX_ENTRY.size);
        this.replace(block, clean, () => changeNode(directory, logical, block));
      }
    }
  }

  /** Clears unwritten extents, and what lies past the end. */
  private clearPastContent(inode: Inode): void {
    const { blockSize } = this.disk;
    // Ciphertext needs its whole block.
    const size = inode.is('encrypted') && inode.type === 'file' ? alignUp(inode.size, blockSize) : inode.size;
    for (const item of walkMap(inode)) {
      if (item.kind !== 'data') continue;
      const kept = item.isUnwritten ? 0 : Math.max(0, size - item.logical * blockSize);
      for (let index = Math.floor(kept / blockSize); index < item.count; index++) {
        const block = item.block + index;
        if (this.sharedBlocks?.has(block)) continue;
        this.replace(block, copyOf(this.fs.block(block)).fill(0, Math.max(0, kept - index * blockSize)));
      }
    }
  }

  private clearFreeBlocks(group: Group): void {
    const { fs, disk, usedBlocks } = this;
    const { blockSize, blocksPerGroup, blockCount } = fs.sb;
    const base = groupStart(fs.sb, group.index);
    const bits = Math.min(blocksPerGroup, blockCount - base);
    const used = usedBlocks ? new Uint8Array(Math.ceil(bits / 8)) : group.bitmap('blockBitmap');
    usedBlocks?.copyTo(used, base, base + bits, 1);
    const zeros = new Uint8Array(blockSize);
    for (let start = firstClear(used, 0, bits); start < bits; ) {
      let end = start + 1;
      while (end < Math.min(bits, start + MIB / blockSize) && !testBit(used, end)) end++;
      if (!isFilled(disk.read(base + start, end - start), 0))
        for (let bit = start; bit < end; bit++) this.replace(base + bit, zeros);
      start = firstClear(used, end, bits);
    }
  }

  private replace(block: number, bytes: Uint8Array, updateChecksum?: () => unknown): void {
    const { fs, disk } = this;
    if (sameBytes(bytes, fs.block(block))) return;
    this.clearedBlocks++;
    if (updateChecksum && fs.sb.hasChecksums) {
      this.transactions.run(() => {
        fs.replace(block, bytes);
        updateChecksum();
      });
      return;
    }
    fs.replace(block, bytes);
    writeHome(fs.takeChanges(), disk);
  }
}
