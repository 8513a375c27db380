// The block map that Android's tools for over-the-air updates read, as `fsck.f2fs -M` prints it. A line has a file's
// path and then its blocks in order: `/bin/sh 4096-4099 0 4100`. A 0 stands for a slot with no block, such as a hole
// or the marker of a compressed cluster.
import { FlashfsError } from '../../../base/errors.js';
import { type ByteString, printable } from '../../../base/names.js';
import { alignUp } from '../../../base/numbers.js';
import { joinPath, ROOT_PATH } from '../../../vfs/posix/path.js';
import { INO } from '../layout.js';
import type { Inode } from '../structures/inode.js';
import { isInMain } from '../structures/superblock.js';
import { addressAt, BlockMap } from '../tree/block-map.js';
import { Directory, isDot } from '../tree/directory.js';
import type { Filesystem } from '../tree/filesystem.js';

const NO_BLOCK = 0;

interface Run {
  first: number;
  last: number;
}

function runsOf(fs: Filesystem, inode: Inode): Run[] {
  // fsck.f2fs also lists a slot that starts exactly at the end, which it rounds up by a cluster's count of blocks.
  const lastIndex = Math.floor(alignUp(inode.get('size'), inode.clusterSize) / fs.sb.blockSize);
  const runs: Run[] = [];
  for (const leaf of new BlockMap(fs, inode).leaves()) {
    for (let slot = 0; slot < leaf.count && leaf.first + slot <= lastIndex; slot++) {
      const address = addressAt(leaf, slot);
      const block = isInMain(fs.sb, address) ? address : NO_BLOCK;
      const run = runs.at(-1);
      if (run && run.last + 1 === block) run.last = block;
      else runs.push({ first: block, last: block });
    }
  }
  return runs;
}

/** Empty for a file that has no block, as Android's tools cannot read a line without one. */
function lineOf(fs: Filesystem, path: ByteString, inode: Inode): string {
  const runs = runsOf(fs, inode);
  if (runs.every(({ first }) => first === NO_BLOCK)) return '';
  if (/[\n\r]/.test(path))
    throw new FlashfsError('unsupported', `${printable(path)}: a block map cannot hold a line break`);
  return `${path} ${runs.map(({ first, last }) => (first === last ? first : `${first}-${last}`)).join(' ')}\n`;
}

/** Depth first, in the order of each directory's entries. A file with several names has a line for each. */
export function* blockMapLines(fs: Filesystem): Generator<ByteString> {
  const pending: { path: ByteString; ino: number }[] = [{ path: ROOT_PATH, ino: INO.root }];
  for (let next = pending.pop(); next; next = pending.pop()) {
    fs.trimCache();
    const inode = fs.inode(next.ino);
    if (inode.type === 'file') yield lineOf(fs, next.path, inode) as ByteString;
    if (inode.type !== 'dir') continue;
    for (const { name, ino } of new Directory(fs, inode).entries().toReversed())
      if (!isDot(name)) pending.push({ path: joinPath(next.path, name), ino });
  }
}
