// The checks that run as a file or directory is read. Without checksums, a zeroed indirect block looks like a
// hole, and a damaged name like any other name. Only the counts and the index show that something is missing.
import { unlessCorrupt } from '../../../base/errors.js';
import { alignUp, plural, sum } from '../../../base/numbers.js';
import { attempt, type Note } from '../../shared/problem.js';
import { type Entry, hashesPlainNames } from '../read/directory.js';
import { walkMap } from '../read/map.js';
import { namedInode } from '../read/validity.js';
import { isDot } from '../structures/dirents.js';
import { has } from '../structures/features.js';
import type { Inode } from '../structures/inode.js';
import { xattrsInBlock, xattrsInInode } from '../structures/xattr.js';
import { requireRightDots, requireRightType, requireSoundIndex } from './directory.js';
import { blockCountProblem, SpaceCounter } from './space.js';

/** The bytes of the xattr values that lie in inodes of their own. */
function valueSpace(inode: Inode): number {
  const { sb } = inode.fs;
  const xattrs = has(sb, 'ea_inode') ? [...xattrsInInode(inode), ...xattrsInBlock(inode)] : [];
  return sum(xattrs, ({ external }) => alignUp(external?.size ?? 0, sb.blockSize * sb.clusterBlocks));
}

function verifyCount(inode: Inode, counter: SpaceCounter, note: Note): void {
  const { blockSize, clusterBlocks } = inode.fs.sb;
  const ofXattrBlock = inode.xattrBlock === 0 ? 0 : blockSize * clusterBlocks;
  // Linux counts the values, but some versions of e2fsprogs do not. Either way, no block is missing.
  const surplus = inode.space - counter.bytes - ofXattrBlock;
  const ofValues = surplus === 0 ? 0 : unlessCorrupt(() => valueSpace(inode));
  if (ofValues !== undefined && surplus !== ofValues)
    note(blockCountProblem(inode, counter, ofXattrBlock + ofValues));
}

/** Compares an inode's map with its count of blocks and its size. The read itself reports a malformed map. */
export function verifyBlocks(inode: Inode, note: Note): void {
  const { ino, type } = inode;
  const counter = new SpaceCounter(inode);
  for (const item of walkMap(inode)) {
    if (item.kind === 'fault') return;
    counter.add(item);
  }
  verifyCount(inode, counter, note);
  if (type === 'dir' && inode.hasBlocks && counter.writtenEnd > inode.size) {
    const message = 'the directory has blocks past its size, so entries may be missing';
    note({ code: 'bad-directory', message, ino });
  } else if (counter.reachesPastSize) {
    const message = `inode ${ino} has written blocks past its size`;
    note({ code: 'bad-size', severity: 'warning', message, ino });
  }
}

/** `entries` are all that the directory has, in their order. `parent` is the directory that names it, if known. */
export function verifyEntries(
  directory: Inode,
  entries: Entry[],
  parent: number | undefined,
  note: Note,
): void {
  const { fs, ino } = directory;
  attempt(note, { code: 'bad-directory', ino }, () => requireRightDots(directory, entries, parent));
  const named = entries.filter(({ name }) => !isDot(name));
  if (hashesPlainNames(directory))
    attempt(note, { code: 'bad-index', ino }, () => requireSoundIndex(directory, named.length));
  let subdirectories = 0;
  for (const entry of named) {
    // The listing itself reports an entry that leads nowhere.
    const child = unlessCorrupt(() => namedInode(fs, entry.ino));
    if (!child) continue;
    if (child.type === 'dir') subdirectories++;
    const name = directory.is('encrypted') ? undefined : entry.name;
    attempt(note, { code: 'dangling-entry', ino, name }, () => requireRightType(entry, child));
  }
  // Each subdirectory's `..` is a link, beside the directory's name and its own `.`.
  const missing = directory.get('links') - 2 - subdirectories;
  if (missing > 0) {
    const message = `judging by its link count, ${plural(missing, 'directory', 'directories')} may be missing from it`;
    note({ code: 'link-count', message, ino });
  }
}
