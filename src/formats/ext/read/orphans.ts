// An orphan is an inode whose deletion or truncation is unfinished: a file that was deleted while open, or one with
// more blocks to free than a transaction holds. It is recorded in the transaction that starts the work, and removed
// in the one that ends it, so a mount after a power cut knows what to finish.
//
// The orphan list starts in the superblock, and runs through each inode's `dtime` field. ext4 may also have an
// orphan file, whose blocks are arrays of inode numbers.
import { isFilled } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { crc32c } from '../../../codecs/checksums/crc32c.js';
import { LE, ORPHAN_BLOCK_MAGIC, ORPHAN_TAIL, WORD } from '../layout.js';
import { testBit } from '../structures/bitmap.js';
import { crcOfBlockNumber } from '../structures/checksum.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { Group } from '../structures/group.js';
import { Inode, setWord, wordAt } from '../structures/inode.js';
import { blocksOf, walkMap } from './map.js';
import { isReserved } from './validity.js';

/** A word in the orphan file. */
export interface OrphanFileEntry {
  block: number;
  index: number;
}

export interface Orphan {
  ino: number;
  isDeleted: boolean;
  /** Absent if it is on the superblock's list. */
  fileEntry?: OrphanFileEntry;
}

function orphanInode(fs: Filesystem, ino: number): Inode {
  const { inodeCount, inodesPerGroup, journalIno } = fs.sb;
  if (isReserved(fs.sb, ino) || ino === journalIno || ino > inodeCount)
    throw corrupt(`the orphan list names inode ${ino}, which no file can have`);
  const map = new Group(fs, Math.floor((ino - 1) / inodesPerGroup)).bitmap('inodeBitmap');
  const inode = new Inode(fs, ino);
  if (!testBit(map, (ino - 1) % inodesPerGroup) || !inode.type || !inode.checksumOk)
    throw corrupt(`the orphan list names inode ${ino}, which is free or damaged`);
  if (inode.get('links') > 0 && !inode.hasBlocks && !inode.is('inlineData'))
    throw corrupt(`the orphan list names inode ${ino}, which has nothing to truncate`);
  for (const item of walkMap(inode)) {
    if (item.kind === 'fault') throw corrupt(`in the orphan inode ${ino}, ${item.reason}`);
    if (item.kind === 'index' && !item.checksumOk)
      throw corrupt(`in the orphan inode ${ino}, a node of the extent tree fails its checksum`);
  }
  return inode;
}

/** The blocks of the orphan file. Linux reads them at every mount, whatever `orphan_present` says. */
export function* orphanBlocks(fs: Filesystem): Generator<number> {
  if (!has(fs.sb, 'orphan_file')) return;
  const file = new Inode(fs, fs.sb.orphanFileIno);
  let count = 0;
  if (file.type !== 'file' || file.get('links') === 0) throw corrupt("the orphan file's inode is damaged");
  for (const { block } of blocksOf(file)) {
    count++;
    yield block;
  }
  if (count < Math.floor(file.size / fs.sb.blockSize)) throw corrupt('the orphan file has a hole');
}

const entriesIn = (bytes: Uint8Array): Uint8Array => bytes.subarray(0, bytes.length - ORPHAN_TAIL.size);

function checksumOf(fs: Filesystem, block: number): number | undefined {
  if (!fs.sb.hasChecksums) return undefined;
  const { checksumSeed } = new Inode(fs, fs.sb.orphanFileIno);
  return crc32c(entriesIn(fs.block(block)), crcOfBlockNumber(block, checksumSeed));
}

function changeEntries(fs: Filesystem, block: number): Uint8Array {
  fs.updateChecksumLater(`orphans ${block}`, () => {
    const tail = { magic: ORPHAN_BLOCK_MAGIC, checksum: checksumOf(fs, block) };
    ORPHAN_TAIL.write(fs.change(block), LE, tail, fs.sb.blockSize - ORPHAN_TAIL.size);
  });
  return entriesIn(fs.change(block));
}

/** Those on the superblock's list, in its order, and then those in the orphan file. */
export function orphansOf(fs: Filesystem): Orphan[] {
  const found = new Map<number, Orphan>();
  const add = (ino: number, fileEntry?: OrphanFileEntry): Inode => {
    if (found.has(ino)) throw corrupt(`the orphan list names inode ${ino} twice`);
    const inode = orphanInode(fs, ino);
    found.set(ino, { ino, isDeleted: inode.get('links') === 0, fileEntry });
    return inode;
  };
  let next = fs.currentSuperblock.firstOrphan;
  while (next !== 0) next = add(next).get('dtime');
  for (const block of orphanBlocks(fs)) {
    const entries = entriesIn(fs.block(block));
    const { magic, checksum } = ORPHAN_TAIL.read(fs.block(block), LE, entries.length);
    const checksumOk = !fs.sb.hasChecksums || checksum === checksumOf(fs, block);
    if (magic !== ORPHAN_BLOCK_MAGIC || !checksumOk)
      throw corrupt(`block ${block} of the orphan file is damaged`);
    if (isFilled(entries, 0)) continue;
    for (let index = 0; index * WORD.size < entries.length; index++)
      if (wordAt(entries, index) !== 0) add(wordAt(entries, index), { block, index });
  }
  return [...found.values()];
}

export function addOrphan(inode: Inode): void {
  inode.set({ dtime: inode.fs.currentSuperblock.firstOrphan });
  inode.fs.updateSuperblock({ firstOrphan: inode.ino });
}

/** Without `fileEntry`, the inode must be the first on the superblock's list. */
export function removeOrphan(inode: Inode, fileEntry?: OrphanFileEntry): void {
  if (fileEntry) {
    setWord(changeEntries(inode.fs, fileEntry.block), fileEntry.index, 0);
    return;
  }
  inode.fs.updateSuperblock({ firstOrphan: inode.get('dtime') });
  inode.set({ dtime: 0 });
}

export function emptyOrphanBlock(fs: Filesystem, block: number): void {
  changeEntries(fs, block).fill(0);
}
