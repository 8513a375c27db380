// Adds, changes and removes the names in a directory.
//
// A directory gets a hash index (see read/htree.ts) when it outgrows its first block. From then on, a name goes in
// the leaf that its hash leads to. A full leaf is split in two by hash, which adds an entry to the node above it.
// A full node is split likewise. A full root moves its entries into a new node below it, which is allowed once, or
// with `large_dir` twice. An inline directory moves to a block when a name does not fit in its inode.
import { corrupt, FlashfsError } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { sum } from '../../../base/numbers.js';
import {
  DIRENT,
  DIRENT_TYPE,
  HASH,
  INDEX_ENTRY,
  INDEX_HEAD,
  INDEX_INFO_LENGTH,
  INDEX_ROOT,
  KEYED_HASH,
  LE,
  SUPERBLOCK_FLAG,
  WORD,
} from '../layout.js';
import { inlineTail } from '../read/content.js';
import type { Entry } from '../read/directory.js';
import {
  entriesAt,
  Index,
  type IndexEntry,
  type IndexPath,
  indexLimit,
  isIndexed,
  maxIndexLevels,
} from '../read/htree.js';
import { blockAt, blocksOf } from '../read/map.js';
import {
  DOT,
  DOT_DOT,
  direntsIn,
  findDirent,
  insertDirent,
  isDot,
  type NewDirent,
  packDirents,
  removeDirent,
  roomFor,
  sizeOfDirent,
  storesHashes,
} from '../structures/dirents.js';
import { has } from '../structures/features.js';
import { Inode, setWord, wordAt } from '../structures/inode.js';
import type { Allocator } from './allocator.js';
import { changeLeaf, changeNode, entryArea } from './directory-blocks.js';
import { takeInline } from './inline.js';
import { appendBlock } from './mapping.js';

/** A name in an encrypted directory. */
export type StoredName = Pick<NewDirent, 'name' | 'hashes'>;

export function direntFor(name: ByteString | StoredName, inode: Inode): NewDirent {
  const { fs, ino } = inode;
  const type = inode.type && has(fs.sb, 'filetype') ? DIRENT_TYPE[inode.type] : 0;
  return typeof name === 'string' ? { name, ino, type } : { ...name, ino, type };
}

/** Adds a block with just these entries, and returns its number in the directory. */
export function appendLeaf(allocator: Allocator, directory: Inode, entries: readonly NewDirent[]): number {
  const { logical, block } = appendBlock(allocator, directory);
  packDirents(changeLeaf(directory, block), entries);
  return logical;
}

function writeNode(directory: Inode, logical: number, entries: IndexEntry[]): void {
  const bytes = changeNode(directory, logical, blockAt(directory, logical));
  const first = entriesAt(logical);
  bytes.fill(0, first);
  for (const [index, { hash, logical: block }] of entries.entries())
    INDEX_ENTRY.write(bytes, LE, { hash, block }, first + index * INDEX_ENTRY.size);
  INDEX_HEAD.write(bytes, LE, { limit: indexLimit(directory, logical), count: entries.length }, first);
}

function appendNode(allocator: Allocator, directory: Inode, entries: IndexEntry[]): number {
  const { logical, bytes } = appendBlock(allocator, directory);
  packDirents(bytes, []);
  writeNode(directory, logical, entries);
  return logical;
}

/** Puts `entry` after the one that the path ends in. */
function insertIntoIndex(allocator: Allocator, index: Index, path: IndexPath, entry: IndexEntry): void {
  const { directory } = index;
  const { node, index: before } = path[path.length - 1];
  const entries = node.entries().toSpliced(before + 1, 0, entry);
  if (entries.length <= indexLimit(directory, node.logical)) writeNode(directory, node.logical, entries);
  else if (path.length > 1) {
    const upper = entries.splice(entries.length >> 1);
    writeNode(directory, node.logical, entries);
    const logical = appendNode(allocator, directory, upper);
    insertIntoIndex(allocator, index, path.slice(0, -1), { hash: upper[0].hash, logical });
  } else if (index.levels < maxIndexLevels(directory)) {
    // They fit in one new node, which has no `.`, `..` or root header to hold.
    writeNode(directory, 0, [{ hash: 0, logical: appendNode(allocator, directory, entries) }]);
    INDEX_ROOT.set('levels', changeNode(directory, 0, node.block), LE, index.levels + 1);
  } else throw new FlashfsError('limit', "the directory's index is full; build with a larger --block-size");
}

/** False if the leaf has no room. */
function addToLeaf(directory: Inode, block: number, entry: NewDirent): boolean {
  const at = roomFor(entryArea(directory, directory.fs.block(block)), entry);
  if (at !== undefined) insertDirent(changeLeaf(directory, block), at, entry);
  return at !== undefined;
}

function addIndexed(allocator: Allocator, directory: Inode, entry: NewDirent): void {
  const { fs } = directory;
  const index = new Index(directory);
  const hashOf = ({ name, hashes }: NewDirent): number => hashes?.hash ?? index.hash(name);
  // With neither flag, the hash would depend on whether `char` is signed on the processor that mounts the image.
  const { signedHash, unsignedHash } = SUPERBLOCK_FLAG;
  if (!(fs.sb.flags & (signedHash | unsignedHash)))
    fs.updateSuperblock({ flags: (fs.sb.flags | signedHash) >>> 0 });
  const [{ block, path }] = index.leaves(hashOf(entry));
  if (addToLeaf(directory, block, entry)) return;
  const area = changeLeaf(directory, block);
  const lower = [...direntsIn(area, storesHashes(directory)), entry]
    .map((dirent) => ({ dirent, hash: hashOf(dirent), size: sizeOfDirent(dirent) }))
    .sort((a, b) => a.hash - b.hash);
  const direntsOf = (part: typeof lower): NewDirent[] => part.map(({ dirent }) => dirent);
  const total = sum(lower, ({ size }) => size);
  if (total > area.length) {
    // Split where the lower part has about half of the bytes.
    let half = 0;
    for (let kept = lower[0].size; kept <= total / 2; kept += lower[half].size) half++;
    const upper = lower.splice(half);
    const logical = appendLeaf(allocator, directory, direntsOf(upper));
    const { hash } = upper[0];
    // If names with one hash end up in both leaves, the lowest bit tells a lookup to search both.
    const continuesHash = lower.at(-1)?.hash === hash;
    insertIntoIndex(allocator, index, path, { hash: continuesHash ? hash + 1 : hash, logical });
  }
  packDirents(area, direntsOf(lower));
}

/** Moves the names of a one-block directory to a leaf, and makes its first block the root of an index. */
function makeIndexed(allocator: Allocator, directory: Inode): void {
  const { sb } = directory.fs;
  const root = changeNode(directory, 0, blockAt(directory, 0));
  const entries = [...direntsIn(entryArea(directory, root), storesHashes(directory))];
  const dots = entries.filter(({ name }) => isDot(name));
  const logical = appendLeaf(allocator, directory, entries.slice(dots.length));
  packDirents(root, dots);
  const usualHash = sb.hashVersion <= HASH.tea ? sb.hashVersion : HASH.halfMd4;
  const hashVersion = storesHashes(directory) ? KEYED_HASH : usualHash;
  INDEX_ROOT.write(root, LE, { hashVersion, infoLength: INDEX_INFO_LENGTH });
  writeNode(directory, 0, [{ hash: 0, logical }]);
  directory.mark('indexed', true);
}

/** The two stretches of entries in an inline directory. The map starts with the number of the parent. */
export function changeInlineAreas(directory: Inode): Uint8Array[] {
  return [directory.changeMap().subarray(WORD.size), inlineTail(directory)];
}

/** Moves an inline directory to a block. */
function expandDirectory(allocator: Allocator, directory: Inode): void {
  const parent = new Inode(directory.fs, wordAt(directory.map, 0));
  const entries = changeInlineAreas(directory).flatMap((area) => [
    ...direntsIn(area, storesHashes(directory)),
  ]);
  takeInline(directory);
  directory.size = 0;
  appendLeaf(allocator, directory, [direntFor(DOT, directory), direntFor(DOT_DOT, parent), ...entries]);
}

/** False if the inode has no room. */
function addInline(directory: Inode, entry: NewDirent): boolean {
  for (const area of changeInlineAreas(directory)) {
    const at = roomFor(area, entry);
    if (at === undefined) continue;
    insertDirent(area, at, entry);
    return true;
  }
  return false;
}

/** The blocks of a directory with no index. Most have one, which is found without a walk of the map. */
function leavesOf(directory: Inode): number[] {
  const only = directory.size === directory.fs.sb.blockSize ? blockAt(directory, 0) : 0;
  return only === 0 ? Array.from(blocksOf(directory), ({ block }) => block) : [only];
}

export function addEntry(allocator: Allocator, directory: Inode, entry: NewDirent): void {
  const { sb } = directory.fs;
  if (directory.is('inlineData')) {
    if (addInline(directory, entry)) return;
    expandDirectory(allocator, directory);
  }
  if (!isIndexed(directory)) {
    // Without the feature, an index would go stale.
    if (directory.is('indexed')) directory.mark('indexed', false);
    if (leavesOf(directory).some((block) => addToLeaf(directory, block, entry))) return;
    if (directory.size !== sb.blockSize || !has(sb, 'dir_index')) {
      appendLeaf(allocator, directory, [entry]);
      return;
    }
    makeIndexed(allocator, directory);
  }
  addIndexed(allocator, directory, entry);
}

/** The stretch of entries that `entry.at` counts from. */
function changeAreaOf(directory: Inode, { name, block }: Entry): Uint8Array {
  if (!directory.is('inlineData')) return changeLeaf(directory, block);
  return changeInlineAreas(directory).find((area) => findDirent(area, name)) as Uint8Array;
}

/** The other entries stay where they are. */
export function removeEntry(directory: Inode, entry: Entry): void {
  removeDirent(changeAreaOf(directory, entry), entry.at);
}

/** Makes an entry name another inode. */
export function redirectEntry(directory: Inode, entry: Entry, inode: Inode): void {
  const { ino, type } = direntFor(entry.name, inode);
  DIRENT.write(changeAreaOf(directory, entry), LE, { ino, type }, entry.at);
}

/** Sets the directory's `..`. */
export function setParent(directory: Inode, parent: number): void {
  if (directory.is('inlineData')) {
    setWord(directory.changeMap(), 0, parent);
    return;
  }
  const block = blockAt(directory, 0);
  const area = isIndexed(directory) ? changeNode(directory, 0, block) : changeLeaf(directory, block);
  const entry = findDirent(area, DOT_DOT);
  if (!entry) throw corrupt("the directory has no '..'");
  DIRENT.set('ino', area, LE, parent, entry.at);
}
