// Stands in for a damaged superblock or damaged descriptors with their backups.
//
// Linux never updates a backup. So it has the right geometry, but the counts and flags of the day that it was made.
// A descriptor that is still sound is therefore kept. One from the backup is made to promise nothing: its bitmaps
// count as written, and the audit finds them and its counts wrong, which `--repair` then corrects.
import { unlessCorrupt } from '../../../base/errors.js';
import { plural } from '../../../base/numbers.js';
import type { ByteSource } from '../../../mtd/store/source.js';
import { misplacedTable } from '../check/placement.js';
import { DYNAMIC_REVISION, INO, MIN_BLOCK, STATE, SUPERBLOCK, SUPERBLOCK_AT } from '../layout.js';
import { has } from '../structures/features.js';
import { Filesystem } from '../structures/filesystem.js';
import { descriptorBackups, groupStart, hasSuperblock } from '../structures/geometry.js';
import { Group, groupsOf } from '../structures/group.js';
import { Inode } from '../structures/inode.js';
import { parseSuperblock, type Superblock, superblockPlace } from '../structures/superblock.js';

export interface Restoration {
  sb: Superblock;
  /** What was damaged, and where its backup lies. */
  message: string;
  /** What belongs in the blocks of the superblock and the descriptors, where they hold something else. */
  blocks: Map<number, Uint8Array>;
}

/** The first groups that have a backup, with `sparse_super` or without. */
const BACKUP_GROUPS = [1, 3, 5];
/** In bytes: mke2fs makes no group of fewer than 256 blocks. */
const SMALLEST_GROUP = 256 * MIN_BLOCK;
const TABLES = ['blockBitmap', 'inodeBitmap', 'inodeTable'] as const;

function filesystemOn(source: ByteSource, sb: Superblock, replaced?: (block: number) => number): Filesystem {
  const read = (block: number): Uint8Array =>
    source.read((replaced?.(block) ?? block) * sb.blockSize, sb.blockSize);
  return new Filesystem({ read }, sb, Math.floor(source.size / sb.blockSize));
}

const hasRoot = (fs: Filesystem): boolean => new Inode(fs, INO.root).type === 'dir';

/** Where a backup may lie. Without a superblock, the size of a group is taken to be a power of two. */
function* backupPlaces(size: number, primary?: Superblock): Generator<{ group: number; at: number }> {
  for (const group of BACKUP_GROUPS) {
    if (primary) yield { group, at: groupStart(primary, group) * primary.blockSize };
    for (let at = group * SMALLEST_GROUP; at < size; at *= 2) {
      yield { group, at };
      // With the smallest blocks, the first group starts at block 1.
      yield { group, at: at + MIN_BLOCK };
    }
  }
}

function findBackup(source: ByteSource, primary?: Superblock): { sb: Superblock; at: number } | undefined {
  for (const { group, at } of backupPlaces(source.size, primary)) {
    const sb = at < source.size ? parseSuperblock(source.read(at, SUPERBLOCK.size)) : undefined;
    if (!sb?.checksumOk || has(sb, 'journal_dev') || !hasSuperblock(sb, group)) continue;
    // The first revision does not number its backups.
    const isNumbered = sb.group === group || sb.revision < DYNAMIC_REVISION;
    if (isNumbered && groupStart(sb, group) * sb.blockSize === at) return { sb, at };
  }
  return undefined;
}

/** How many inodes follow the last one that is in use. Those that were never written may hold anything. */
function unusedInodesOf(fs: Filesystem, group: Group): number {
  const { inodesPerGroup, firstIno } = fs.sb;
  let unused = 0;
  for (; unused < inodesPerGroup; unused++) {
    const inode = new Inode(fs, (group.index + 1) * inodesPerGroup - unused);
    if (inode.ino < firstIno || (inode.get('links') > 0 && inode.checksumOk)) break;
  }
  return unused;
}

/** Replaces the descriptors that are damaged, if their backups are sound. Returns how many. */
function restoreDescriptors(fs: Filesystem, source: ByteSource): number {
  const { sb } = fs;
  const backups = new Map<number, number>();
  for (const { original, backup } of descriptorBackups(sb))
    if (!backups.has(original)) backups.set(original, backup);
  const old = filesystemOn(source, sb, (block) => backups.get(block) ?? block);
  if (misplacedTable(old)) return 0;
  let restored = 0;
  for (const group of groupsOf(fs)) {
    const backup = new Group(old, group.index);
    const isSound = group.checksumOk && TABLES.every((table) => group.get(table) === backup.get(table));
    if (isSound || !backup.checksumOk) continue;
    const { block, at } = group.place;
    fs.change(block).set(old.block(block).subarray(at, at + sb.descriptorSize), at);
    group.set('flags', 0);
    if (sb.hasGroupChecksums) group.set('unusedInodes', unusedInodesOf(fs, group));
    restored++;
  }
  return restored;
}

function restore(source: ByteSource): Restoration | undefined {
  const primary = parseSuperblock(source.read(SUPERBLOCK_AT, SUPERBLOCK.size));
  const backup = primary?.checksumOk ? undefined : findBackup(source, primary);
  const sb = backup?.sb ?? (primary?.checksumOk ? primary : undefined);
  // The backups of a dump that is cut short could not be verified, and it is never repaired.
  if (!sb || has(sb, 'journal_dev') || sb.blockCount * sb.blockSize > source.size) return undefined;
  const fs = filesystemOn(source, sb);
  if (!backup && !misplacedTable(fs) && hasRoot(fs)) return undefined;
  const descriptors = restoreDescriptors(fs, source);
  if ((!backup && descriptors === 0) || misplacedTable(fs) || !hasRoot(fs)) return undefined;
  const parts =
    descriptors > 0 ? [`backups are used instead of ${plural(descriptors, 'damaged group descriptor')}`] : [];
  if (backup) {
    const { block, at } = superblockPlace(sb);
    fs.change(block).set(source.read(backup.at, SUPERBLOCK.size), at);
    // Every backup is stored as not clean, which says nothing about the last unmount.
    fs.updateSuperblock({ group: 0, state: sb.state | STATE.clean });
    // Only the journal itself can tell whether it has anything to replay.
    fs.setFeature('needs_recovery', has(sb, 'has_journal'));
    parts.unshift(`the superblock is damaged, so its backup in block ${backup.at / sb.blockSize} is used`);
  }
  return { sb, message: parts.join('; '), blocks: fs.takeChanges().metadata };
}

/** Undefined if nothing is damaged, or if no backup leads to a root directory. */
export const restoreFromBackups = (source: ByteSource): Restoration | undefined =>
  unlessCorrupt(() => restore(source));
