// The groups' tables and the reserved inodes of a new ext3.
import { MAX_U16 } from '../../../base/numbers.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import { formatJournal } from '../jbd/superblock.js';
import { DIRECT_BLOCKS, INO, JOURNAL_MAP_BACKUP, LE, SUPERBLOCK, WORD } from '../layout.js';
import { internalLog } from '../read/journal-place.js';
import { branchesOf } from '../read/map.js';
import { has } from '../structures/features.js';
import { type BlockSource, Filesystem } from '../structures/filesystem.js';
import {
  backupGroups,
  clustersIn,
  descriptorBlocks,
  descriptorPlace,
  groupStart,
  headerBlocks,
} from '../structures/geometry.js';
import { freeCounts, groupsOf, storeFreeCounts } from '../structures/group.js';
import { type Inode, setWord } from '../structures/inode.js';
import { superblockPlace } from '../structures/superblock.js';
import { Allocator } from '../write/allocator.js';
import { initializeInode } from '../write/create.js';
import { mapRun } from '../write/mapping.js';
import { type Layout, tableBlocks } from './sizing.js';

/** The share of the blocks that only root may fill. */
const RESERVED_SHARE = 0.05;

/** `source` reads as zeros. `flushChanges` may take the changes so far. */
export function formatTables(
  source: BlockSource,
  { bytes, sb }: Layout,
  flushChanges: (fs: Filesystem) => void,
): Allocator {
  const fs = new Filesystem(source, sb, sb.blockCount);
  const { block, at } = superblockPlace(sb);
  fs.replace(block).set(bytes, at);
  for (const group of groupsOf(fs)) {
    const first = groupStart(sb, group.index) + headerBlocks(sb, group.index);
    group.set('blockBitmap', first);
    group.set('inodeBitmap', first + 1);
    group.set('inodeTable', first + 2);
    group.set('freeBlocks', clustersIn(sb, group.index) - tableBlocks(sb, group.index));
    group.set('freeInodes', sb.inodesPerGroup);
    for (const kind of ['blockBitmap', 'inodeBitmap'] as const)
      fs.replace(group.get(kind), group.initialBitmap(kind));
    flushChanges(fs);
  }
  const allocator = new Allocator(fs);
  for (let ino = 1; ino < sb.firstIno; ino++) allocator.markInode(ino, ino === INO.root, true);
  return allocator;
}

function reservedFile(allocator: Allocator, ino: number, blocks: number): Inode {
  const { creationTime: time, blockSize } = allocator.fs.sb;
  const inode = initializeInode(allocator, ino, {
    type: 'file',
    mode: 0o600,
    uid: 0,
    gid: 0,
    atime: time,
    mtime: time,
    ctime: time,
  });
  inode.set({ links: 1 });
  inode.size = blocks * blockSize;
  return inode;
}

/** The inode that owns the blocks reserved for more descriptors. check/resize.ts describes its map. */
function addResizeInode(allocator: Allocator): void {
  const { fs } = allocator;
  const { sb } = fs;
  const { mapIndex, end } = branchesOf(sb.blockSize)[DIRECT_BLOCKS + 1];
  const inode = reservedFile(allocator, INO.resize, end);
  const top = allocator.takeBlockFor(inode);
  setWord(inode.changeMap(), mapIndex, top);
  const table = fs.replace(top);
  const backups = backupGroups(sb);
  for (
    let index = descriptorBlocks(sb);
    index < descriptorBlocks(sb) + sb.reservedDescriptorBlocks;
    index++
  ) {
    const block = descriptorPlace(sb, 0).block + index;
    setWord(table, index % (sb.blockSize / WORD.size), block);
    const copies = fs.replace(block);
    for (const [position, group] of backups.entries())
      setWord(copies, position, block + group * sb.blocksPerGroup);
    inode.space += (1 + backups.length) * sb.blockSize;
  }
}

export function addReservedFiles(allocator: Allocator, disk: Disk, journalBlocks: number): void {
  const { fs } = allocator;
  if (has(fs.sb, 'resize_inode')) addResizeInode(allocator);
  const inode = reservedFile(allocator, INO.journal, journalBlocks);
  for (let done = 0; done < journalBlocks; )
    done += mapRun(allocator, inode, done, journalBlocks - done).count;
  formatJournal(internalLog(fs, disk), { uuid: fs.sb.uuid });
  fs.updateSuperblock({
    journalBackupType: JOURNAL_MAP_BACKUP,
    journalMap: inode.map,
    journalSize: inode.size,
  });
}

/** Completes the superblock, and copies it and the descriptors to the groups that keep a backup. */
export function finishTables(fs: Filesystem, reservedBlocks?: number): void {
  const { sb } = fs;
  storeFreeCounts(fs);
  // A nearly full image should take writes from any user.
  const usual = Math.floor(Math.min(sb.blockCount * RESERVED_SHARE, freeCounts(fs).freeBlocks / 2));
  fs.updateSuperblock({ reservedBlocks: reservedBlocks ?? usual });
  const { block, at } = superblockPlace(sb);
  for (const group of backupGroups(sb)) {
    const copy = fs.replace(groupStart(sb, group));
    copy.set(fs.block(block).subarray(at, at + SUPERBLOCK.size));
    SUPERBLOCK.set('group', copy, LE, Math.min(group, MAX_U16));
    for (let index = 0; index < descriptorBlocks(sb); index++)
      fs.replace(groupStart(sb, group) + 1 + index, fs.block(block + 1 + index));
  }
}
