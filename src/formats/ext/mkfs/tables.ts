// Writes the groups' tables and the backups, for a new file system or a resized one.
import { sameBytes } from '../../../base/bytes.js';
import { mergeRanges } from '../../../base/extent-map.js';
import { MAX_U16, type Range } from '../../../base/numbers.js';
import { countWhile } from '../../../base/search.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import type { BuildContext } from '../../../vfs/contract/format.js';
import { GROUP_FLAG, LE, SUPERBLOCK } from '../layout.js';
import { firstClear, firstSet, setBits } from '../structures/bitmap.js';
import { type BlockSource, Filesystem, writeHome } from '../structures/filesystem.js';
import { backupGroups, descriptorBackups, groupStart } from '../structures/geometry.js';
import { type Group, groupsOf, storeFreeCounts } from '../structures/group.js';
import { superblockChecksum, superblockPlace } from '../structures/superblock.js';
import { TABLE_KINDS, tableRanges } from './placement.js';
import type { Layout } from './sizing.js';

/** How many changed metadata blocks wait in memory. */
const MAX_WAITING_BLOCKS = 4096;

/** Takes the file data so far, since the buffers that hold it are reused, and may take the other changes too. */
export type FlushChanges = (fs: Filesystem) => void;

export function flushingTo(disk: Disk): FlushChanges {
  return (fs) => {
    const { data } = fs.changes;
    for (const { block, bytes } of data) disk.write(block, bytes);
    data.length = 0;
    if (fs.changes.metadata.size > MAX_WAITING_BLOCKS) writeHome(fs.takeChanges(), disk);
  };
}

/** Sets the group's bitmaps and counts. With checksums, a bitmap that says nothing new is left uninitialised. */
function formatGroup(fs: Filesystem, group: Group, used: readonly Range[]): void {
  const { sb } = fs;
  const base = groupStart(sb, group.index);
  const bits = group.bits('blockBitmap');
  const initial = group.initialBitmap('blockBitmap');
  const map = initial.slice();
  let free = bits;
  const bitOf = (block: number): number => Math.min(bits, Math.max(0, (block - base) / sb.clusterBlocks));
  for (let at = countWhile(used, ({ end }) => end <= base); at < used.length; at++) {
    const { start, end } = used[at];
    if (bitOf(start) === bits) break;
    setBits(map, bitOf(start), bitOf(end));
    free -= bitOf(end) - bitOf(start);
  }
  group.set('freeBlocks', free);
  group.set('freeInodes', sb.inodesPerGroup);
  if (sb.hasGroupChecksums) {
    group.set('unusedInodes', sb.inodesPerGroup);
    group.set(
      'flags',
      GROUP_FLAG.inodesUninitialized | GROUP_FLAG.blocksUninitialized | GROUP_FLAG.tableZeroed,
    );
    // e2fsck wants a bitmap in the last group.
    const needsBitmap = group.index === sb.groupCount - 1 || !sameBytes(map, initial);
    if (needsBitmap) group.changeBitmap('blockBitmap').set(map);
  } else {
    fs.replace(group.get('blockBitmap'), map);
    fs.replace(group.get('inodeBitmap'), group.initialBitmap('inodeBitmap'));
  }
}

/** `source` reads as zeros. Every inode is free, and every block but the tables and those in `taken`. */
export function formatTables(
  source: BlockSource,
  { bytes, sb, places }: Layout,
  flushChanges: FlushChanges,
  taken: readonly Range[] = [],
): Filesystem {
  const fs = new Filesystem(source, sb, sb.blockCount);
  const { block, at } = superblockPlace(sb);
  fs.change(block).set(bytes, at);
  const used = mergeRanges([...tableRanges(sb, places), ...taken]);
  for (const group of groupsOf(fs)) {
    for (const kind of TABLE_KINDS) group.set(kind, places[group.index][kind]);
    formatGroup(fs, group, used);
    flushChanges(fs);
  }
  return fs;
}

/** Writes all changes, and copies the superblock and the descriptors to the groups that keep a backup. */
export function finishTables(fs: Filesystem, disk: Disk): void {
  const { sb } = fs;
  storeFreeCounts(fs);
  writeHome(fs.takeChanges(), disk);
  const { block, at } = superblockPlace(sb);
  for (const group of backupGroups(sb)) {
    const copy = new Uint8Array(sb.blockSize);
    copy.set(fs.block(block).subarray(at, at + SUPERBLOCK.size));
    SUPERBLOCK.set('group', copy, LE, Math.min(group, MAX_U16));
    if (sb.hasChecksums) SUPERBLOCK.set('checksum', copy, LE, superblockChecksum(copy));
    disk.write(groupStart(sb, group), copy);
  }
  for (const { original, backup } of descriptorBackups(sb)) disk.write(backup, fs.block(original));
}

export function reportUnused(fs: Filesystem, unused: NonNullable<BuildContext['unused']>): void {
  const { sb } = fs;
  for (const group of groupsOf(fs)) {
    const map = group.bitmap('blockBitmap');
    const bits = group.bits('blockBitmap');
    const offsetOf = (bit: number): number =>
      (groupStart(sb, group.index) + bit * sb.clusterBlocks) * sb.blockSize;
    let start = firstClear(map, 0, bits);
    while (start < bits) {
      const end = firstSet(map, start, bits);
      unused({ start: offsetOf(start), end: offsetOf(end) });
      start = firstClear(map, end, bits);
    }
  }
}
