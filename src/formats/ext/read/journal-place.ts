// Finds the journal, in an inode or on a device of its own, and presents it to jbd/ as one run of blocks.
import { sameBytes } from '../../../base/bytes.js';
import { corrupt, FlashfsError } from '../../../base/errors.js';
import { countWhile } from '../../../base/search.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import { formatUuid } from '../../shared/uuid.js';
import type { BlockDevice, JournalPlace } from '../jbd/device.js';
import { SUPERBLOCK, SUPERBLOCK_AT } from '../layout.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { Inode } from '../structures/inode.js';
import { parseSuperblock, type Superblock, superblockPlace } from '../structures/superblock.js';
import { type Run, walkMap } from './map.js';

export interface Log extends JournalPlace {
  /** The file system's block that holds this block of the log; undefined on a device of its own. */
  homeOf(block: number): number | undefined;
  /** Whether this block of the file system is one of the log's. */
  occupies(block: number): boolean;
}

export const isExternal = (sb: Superblock): boolean => has(sb, 'has_journal') && sb.journalIno === 0;

export function internalLog(fs: Filesystem, disk: BlockDevice): Log {
  const inode = new Inode(fs, fs.sb.journalIno);
  const blockCount = Math.floor(inode.size / fs.sb.blockSize);
  if (
    inode.type !== 'file' ||
    inode.get('links') === 0 ||
    inode.is('encrypted') ||
    blockCount > fs.sb.blockCount
  )
    throw corrupt("the journal's inode is damaged");
  const runs: Run[] = [];
  let end = 0;
  for (const item of walkMap(inode, { start: 0, end: blockCount })) {
    if (item.kind === 'fault') throw corrupt(`in the journal's map, ${item.reason}`);
    if (item.kind !== 'data' || item.logical !== end) continue;
    runs.push(item);
    end += item.count;
  }
  if (end < blockCount) throw corrupt('the journal has a hole');
  const homeOf = (block: number): number => {
    const run = runs[countWhile(runs, ({ logical }) => logical <= block) - 1];
    return run.block + block - run.logical;
  };
  const log: BlockDevice = {
    blockSize: disk.blockSize,
    blockCount,
    read: (block) => disk.read(homeOf(block)),
    write: (block, bytes) => disk.write(homeOf(block), bytes),
    flush: () => disk.flush(),
  };
  const byHome = runs.toSorted((a, b) => a.block - b.block);
  if (byHome.some(({ block, count }, index) => block + count > byHome[index + 1]?.block))
    throw corrupt("a block appears twice in the journal's block map");
  // A block is inside a run if more runs have started than have ended by then.
  const occupies = (block: number): boolean =>
    countWhile(byHome, (run) => run.block <= block) >
    countWhile(byHome, (run) => run.block + run.count <= block);
  return { log, superblockAt: 0, homeOf, occupies };
}

export function externalLog(sb: Superblock, device: Disk): Log {
  const refuse = (reason: string): FlashfsError => new FlashfsError('invalid', `--journal ${reason}`);
  const own = parseSuperblock(device.contents.read(SUPERBLOCK_AT, SUPERBLOCK.size));
  if (!isExternal(sb)) throw refuse('does not apply, as this file system has no external journal');
  if (!own || !has(own, 'journal_dev')) throw refuse('is not an ext journal device');
  if (!sameBytes(own.uuid, sb.journalUuid) || own.blockSize !== sb.blockSize)
    throw refuse(
      `has the UUID ${formatUuid(own.uuid)}, and this file system needs ${formatUuid(sb.journalUuid)}`,
    );
  const stored = Math.floor(device.contents.size / sb.blockSize);
  const log = device.withGeometry({ blockSize: sb.blockSize, blockCount: Math.min(own.blockCount, stored) });
  return {
    log,
    superblockAt: superblockPlace(own).block + 1,
    homeOf: () => undefined,
    occupies: () => false,
  };
}
