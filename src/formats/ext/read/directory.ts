import { foldNameOfAnyLength } from '../../../base/casefold.js';
import { corrupt, unlessCorrupt } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { attempt, failedChecksum, type Note } from '../../shared/problem.js';
import { DIRENT_TYPE, WORD } from '../layout.js';
import {
  type Dirent,
  DOT,
  DOT_DOT,
  direntsIn,
  findDirent,
  isDot,
  leafChecksumOk,
  lengthAt,
  storesHashes,
} from '../structures/dirents.js';
import { type Inode, wordAt } from '../structures/inode.js';
import { inlineTail } from './content.js';
import { Index, indexChecksumOk, isIndexed } from './htree.js';
import { walkMap } from './map.js';

export interface Entry extends Dirent {
  /** The block that holds the entry. For an inline directory, that is the block of its inode. */
  block: number;
}

/** A stretch of entries: one block of a directory, or one of the two parts of an inline directory. */
interface Area {
  bytes: Uint8Array;
  block: number;
  /** Absent in an inline directory. */
  logical?: number;
}

function* areasOf(directory: Inode, note: Note): Generator<Area> {
  const { fs, ino } = directory;
  if (directory.is('inlineData')) {
    yield { bytes: directory.map.subarray(WORD.size), block: directory.block };
    const tail = attempt(note, { code: 'bad-xattr', ino }, () => inlineTail(directory));
    if (tail) yield { bytes: tail, block: directory.block };
    return;
  }
  const end = Math.ceil(directory.size / fs.sb.blockSize);
  const seen = new Set<number>();
  for (const item of walkMap(directory, { start: 0, end })) {
    if (item.kind === 'fault')
      note({ code: 'bad-directory', message: `${item.reason}, so entries may be missing`, ino });
    else if (item.kind === 'index' && !item.checksumOk)
      note(failedChecksum('a node of the extent tree', ino, item.block));
    if (item.kind !== 'data' || item.isUnwritten) continue;
    for (let index = 0; index < Math.min(item.count, end - item.logical); index++) {
      const block = item.block + index;
      if (seen.has(block))
        return note({
          code: 'bad-directory',
          message: `block ${block} appears twice in the file's block map`,
          ino,
        });
      seen.add(block);
      if (!fs.budgets.listed.admits(ino, seen.size)) {
        const message = 'the directories claim more blocks than the image has, so entries may be missing';
        return note({ code: 'bad-directory', message, ino });
      }
      yield { bytes: fs.block(block), block, logical: item.logical + index };
    }
  }
  if (seen.size === 0) note({ code: 'bad-directory', message: 'the directory has no block', ino });
}

function checksumOk(directory: Inode, { bytes, logical }: Area): boolean {
  if (logical === undefined || !directory.fs.sb.hasChecksums) return true;
  // A node of the index looks like a block that one unused entry fills.
  const isNode = isIndexed(directory) && (logical === 0 || lengthAt(bytes, 0) === bytes.length);
  return isNode ? indexChecksumOk(directory, logical, bytes) : leafChecksumOk(directory, bytes);
}

/** All entries, `.` and `..` among them, from every block whatever the index says. */
export function* entriesOf(directory: Inode, note: Note): Generator<Entry> {
  const { ino } = directory;
  if (directory.is('inlineData')) {
    const implied = { type: DIRENT_TYPE.dir, at: 0, block: directory.block };
    yield { ...implied, name: DOT, ino };
    yield { ...implied, name: DOT_DOT, ino: wordAt(directory.map, 0) };
  }
  for (const area of areasOf(directory, note)) {
    const { block } = area;
    const found: Entry[] = [];
    attempt(note, { code: 'bad-directory', ino, block }, () => {
      // A spread here would be a large part of the cost of a listing.
      for (const dirent of direntsIn(area.bytes, storesHashes(directory)))
        found.push(Object.assign(dirent, { block }));
      if (!checksumOk(directory, area)) note(failedChecksum('a directory block', ino, block));
    });
    yield* found;
  }
}

/** Whether the index is ordered by the names as they are stored. */
export const hashesPlainNames = (directory: Inode): boolean =>
  isIndexed(directory) && !directory.is('casefold');

/** In a directory that folds case, and whose names are not encrypted, any name with the same folded form matches. */
function findIn(directory: Inode, area: Uint8Array, name: ByteString): Dirent | undefined {
  const exact = findDirent(area, name);
  if (exact || !directory.is('casefold') || directory.is('encrypted')) return exact;
  const folded = foldNameOfAnyLength(name);
  return [...direntsIn(area)].find(
    (entry) => !isDot(entry.name) && foldNameOfAnyLength(entry.name) === folded,
  );
}

/** Kernels differ in how they fold a few characters, so such a name may not be where our hash of it leads. */
const mayLieElsewhere = (directory: Inode, name: ByteString): boolean =>
  directory.is('casefold') && /[\x80-\xff]/.test(name);

/** Throws if the index is damaged. */
function findByIndex(directory: Inode, name: ByteString): { entry?: Entry } {
  const index = new Index(directory);
  const seen = new Set<number>();
  for (const { block, path } of index.leaves(index.hash(name))) {
    if (seen.has(block)) throw corrupt("the directory's index leads to a block twice");
    seen.add(block);
    const bytes = directory.fs.block(block);
    const isSound =
      !directory.fs.sb.hasChecksums ||
      (leafChecksumOk(directory, bytes) && path.every(({ node }) => checksumOk(directory, node)));
    if (!isSound) throw corrupt('a directory block fails its checksum');
    const dirent = findIn(directory, bytes, name);
    if (dirent) return { entry: { ...dirent, block } };
  }
  return {};
}

/** As in Linux, a damaged index falls back on a search of every block. */
export function findEntry(directory: Inode, name: ByteString, note: Note): Entry | undefined {
  if (isIndexed(directory) && !storesHashes(directory) && name !== DOT_DOT) {
    const result = unlessCorrupt(() => findByIndex(directory, name));
    if (result && (result.entry || !mayLieElsewhere(directory, name))) return result.entry;
  }
  for (const area of areasOf(directory, note)) {
    const { bytes, block } = area;
    const dirent = attempt(note, { code: 'bad-directory', ino: directory.ino, block }, () => {
      if (!checksumOk(directory, area)) note(failedChecksum('a directory block', directory.ino, block));
      return findIn(directory, bytes, name);
    });
    if (dirent) return { ...dirent, block };
  }
  return undefined;
}
