// Orphans are inodes whose deletion or truncation a power cut left unfinished.
import { corrupt } from '../../base/errors.js';
import { crc32c } from '../../codecs/crc32c.js';
import { testBit } from './bitmap.js';
import { crcOfBlockNumber } from './checksum.js';
import { has } from './features.js';
import type { Filesystem } from './filesystem.js';
import { Group } from './group.js';
import { Inode, wordAt } from './inode.js';
import { LE, ORPHAN_BLOCK_MAGIC, ORPHAN_TAIL, WORD } from './layout.js';
import { blocksOf, walkMap } from './map.js';

function orphan(fs: Filesystem, ino: number): Inode {
  const { firstIno, inodeCount, inodesPerGroup } = fs.sb;
  if (ino < firstIno || ino > inodeCount)
    throw corrupt(`the orphan list names inode ${ino}, which no file can have`);
  const map = new Group(fs, Math.floor((ino - 1) / inodesPerGroup)).bitmap('inodeBitmap');
  const inode = new Inode(fs, ino);
  if (!testBit(map, (ino - 1) % inodesPerGroup) || !inode.type || !inode.checksumOk)
    throw corrupt(`the orphan list names inode ${ino}, which is free or damaged`);
  for (const item of walkMap(inode))
    if (item.kind === 'fault') throw corrupt(`in the orphan inode ${ino}, ${item.reason}`);
  return inode;
}

/** The blocks of the orphan file that name any inode, each without its tail. */
function* orphanBlocks(fs: Filesystem): Generator<{ file: Inode; block: number; slots: Uint8Array }> {
  if (!has(fs.sb, 'orphan_file') || !has(fs.live, 'orphan_present')) return;
  const file = new Inode(fs, fs.sb.orphanFileIno);
  const tailAt = fs.sb.blockSize - ORPHAN_TAIL.size;
  for (const { block } of blocksOf(file)) {
    const slots = fs.block(block).subarray(0, tailAt);
    const { magic, checksum } = ORPHAN_TAIL.read(fs.block(block), LE, tailAt);
    if (magic !== ORPHAN_BLOCK_MAGIC || (fs.sb.hasChecksums && checksum !== checksumOf(file, block, slots)))
      throw corrupt(`block ${block} of the orphan file is damaged`);
    if (slots.some((byte) => byte !== 0)) yield { file, block, slots };
  }
}

const checksumOf = (file: Inode, block: number, slots: Uint8Array): number =>
  crc32c(slots, crcOfBlockNumber(block, file.checksumSeed));

/** Those on the superblock's list, in its order, and then those in the orphan file. */
export function orphansOf(fs: Filesystem): Inode[] {
  const found = new Map<number, Inode>();
  const add = (ino: number): Inode => {
    if (found.has(ino)) throw corrupt(`the orphan list names inode ${ino} twice`);
    return found.set(ino, orphan(fs, ino)).get(ino) as Inode;
  };
  for (let ino = fs.live.firstOrphan; ino !== 0; ) ino = add(ino).get('dtime');
  for (const { slots } of orphanBlocks(fs)) {
    for (let index = 0; index * WORD.size < slots.length; index++)
      if (wordAt(slots, index) !== 0) add(wordAt(slots, index));
  }
  return [...found.values()];
}

export function addOrphan(inode: Inode): void {
  inode.set({ dtime: inode.fs.live.firstOrphan });
  inode.fs.setLive({ firstOrphan: inode.ino });
}

/** An orphan on the list must be its first. */
export function removeOrphan(inode: Inode): void {
  const { fs, ino } = inode;
  if (fs.live.firstOrphan === ino) {
    fs.setLive({ firstOrphan: inode.get('dtime') });
    inode.set({ dtime: 0 });
    return;
  }
  for (const { file, block, slots } of orphanBlocks(fs)) {
    for (let at = 0; at < slots.length; at += WORD.size) {
      if (wordAt(slots, at / WORD.size) !== ino) continue;
      const bytes = fs.change(block).fill(0, at, at + WORD.size);
      const checksum = fs.sb.hasChecksums
        ? checksumOf(file, block, bytes.subarray(0, slots.length))
        : undefined;
      ORPHAN_TAIL.write(bytes, LE, { checksum }, slots.length);
    }
  }
}
