// The files that no directory names: the resize inode, the journal, the orphan file and the quota files.
import type { Disk } from '../../../mtd/chip/disk.js';
import { listOfBackups } from '../check/resize.js';
import { formatJournal } from '../jbd/superblock.js';
import { DIRECT_BLOCKS, INO, JOURNAL_MAP_BACKUP, type RESERVED_INO_FIELDS, WORD } from '../layout.js';
import { internalLog } from '../read/journal-place.js';
import { blocksOf, branchesOf } from '../read/map.js';
import { emptyOrphanBlock } from '../read/orphans.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { backupGroups, descriptorBlocks, descriptorPlace } from '../structures/geometry.js';
import { type Inode, setWord } from '../structures/inode.js';
import type { Allocator } from '../write/allocator.js';
import { initializeInode } from '../write/create.js';
import { mapRun } from '../write/mapping.js';
import { type QuotaLimits, recountQuotas } from '../write/quotas.js';
import { FAST_COMMIT_RATIO } from './plan.js';
import { orphanBlocksOf } from './sizing.js';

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

function fileOfZeros(allocator: Allocator, ino: number, blocks: number): Inode {
  const inode = reservedFile(allocator, ino, blocks);
  for (let done = 0; done < blocks; ) done += mapRun(allocator, inode, done, blocks - done).count;
  return inode;
}

/** The inode that owns the blocks reserved for more descriptors. check/resize.ts describes its map. */
export function addResizeInode(allocator: Allocator): void {
  const { fs } = allocator;
  const { sb } = fs;
  const { mapIndex, end } = branchesOf(sb.blockSize)[DIRECT_BLOCKS + 1];
  const inode = reservedFile(allocator, INO.resize, end);
  const top = allocator.takeBlockFor(inode);
  setWord(inode.changeMap(), mapIndex, top);
  const table = fs.replace(top);
  const backups = backupGroups(sb);
  const first = descriptorBlocks(sb);
  for (let index = first; index < first + sb.reservedDescriptorBlocks; index++) {
    const block = descriptorPlace(sb, 0).block + index;
    setWord(table, index % (sb.blockSize / WORD.size), block);
    fs.replace(block, listOfBackups(sb, backups, block));
    inode.space += (1 + backups.length) * sb.blockSize * sb.clusterBlocks;
  }
}

export function addJournal(allocator: Allocator, disk: Disk, blocks: number): void {
  const { fs } = allocator;
  const inode = fileOfZeros(allocator, INO.journal, blocks);
  const fastCommitLength = has(fs.sb, 'fast_commit') ? Math.floor(blocks / (FAST_COMMIT_RATIO + 1)) : 0;
  formatJournal(internalLog(fs, disk), { uuid: fs.sb.uuid, fastCommitLength });
  fs.updateSuperblock({
    journalBackupType: JOURNAL_MAP_BACKUP,
    journalMap: inode.map,
    journalSize: inode.size,
  });
}

/** Names the inode in the superblock, and in the copy of it that the other modules go by. */
function announce(fs: Filesystem, field: (typeof RESERVED_INO_FIELDS)[number], { ino }: Inode): void {
  fs.sb[field] = ino;
  fs.updateSuperblock({ [field]: ino });
}

export function addOrphanFile(allocator: Allocator): void {
  const { fs } = allocator;
  const inode = fileOfZeros(allocator, allocator.takeInode(false), orphanBlocksOf(fs.sb));
  announce(fs, 'orphanFileIno', inode);
  for (const { block } of blocksOf(inode)) emptyOrphanBlock(fs, block);
}

/** Comes last, since it counts what all other inodes have. */
export function addQuotaFiles(allocator: Allocator, limits?: QuotaLimits): void {
  const { fs } = allocator;
  if (!has(fs.sb, 'quota')) return;
  const add = (field: (typeof RESERVED_INO_FIELDS)[number], ino: number): void => {
    const inode = reservedFile(allocator, ino, 0);
    inode.mark('immutable', true);
    announce(fs, field, inode);
  };
  add('userQuotaIno', INO.userQuota);
  add('groupQuotaIno', INO.groupQuota);
  if (has(fs.sb, 'project')) add('projectQuotaIno', allocator.takeInode(false));
  recountQuotas(allocator, limits);
}
