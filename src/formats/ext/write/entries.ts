// Adds a name to a directory.
//
// A directory gets a hash index (see read/htree.ts) when it outgrows its first block. From then on, a name goes in
// the leaf that its hash leads to. A full leaf is split in two by hash, which adds an entry to the node above it.
// A full node is split likewise. A full root moves its entries into a new node below it; ext3 allows that once.
import { FlashfsError } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { sum } from '../../../base/numbers.js';
import {
  DIRENT_TYPE,
  HASH,
  INDEX_ENTRY,
  INDEX_HEAD,
  INDEX_INFO_LENGTH,
  INDEX_ROOT,
  INODE_FLAG,
  LE,
  SUPERBLOCK_FLAG,
} from '../layout.js';
import { entriesAt, Index, type IndexEntry, type IndexPath, indexLimit, isIndexed } from '../read/htree.js';
import { blockAt, blocksOf } from '../read/map.js';
import {
  direntSize,
  direntsIn,
  insertDirent,
  isDot,
  type NewDirent,
  packDirents,
  roomFor,
} from '../structures/dirents.js';
import { has } from '../structures/features.js';
import type { Inode } from '../structures/inode.js';
import type { Allocator } from './allocator.js';
import { appendBlock } from './files.js';

export function direntFor(name: ByteString, { fs, ino, type }: Inode): NewDirent {
  return { name, ino, type: type && has(fs.sb, 'filetype') ? DIRENT_TYPE[type] : 0 };
}

function writeNode(directory: Inode, logical: number, entries: IndexEntry[]): void {
  const bytes = directory.fs.change(blockAt(directory, logical));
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
  } else if (index.levels === 0) {
    // They fit in one new node, which has no `.`, `..` or root header to hold.
    writeNode(directory, 0, [{ hash: 0, logical: appendNode(allocator, directory, entries) }]);
    INDEX_ROOT.set('levels', directory.fs.change(node.block), LE, 1);
  } else throw new FlashfsError('limit', "the directory's index is full; build with a larger --block-size");
}

function addIndexed(allocator: Allocator, directory: Inode, entry: NewDirent): void {
  const { fs } = directory;
  const index = new Index(directory);
  // With neither flag, the hash would depend on whether `char` is signed on the processor that mounts the image.
  const { signedHash, unsignedHash } = SUPERBLOCK_FLAG;
  if (!(fs.sb.flags & (signedHash | unsignedHash)))
    fs.updateSuperblock({ flags: (fs.sb.flags | signedHash) >>> 0 });
  const [{ block, path }] = index.leaves(index.hash(entry.name));
  const at = roomFor(fs.block(block), entry.name);
  if (at !== undefined) {
    insertDirent(fs.change(block), at, entry);
    return;
  }
  const lower = [...direntsIn(fs.block(block)), entry]
    .map((each) => ({ ...each, hash: index.hash(each.name), size: direntSize(each.name.length) }))
    .sort((a, b) => a.hash - b.hash);
  const total = sum(lower, ({ size }) => size);
  if (total > fs.sb.blockSize) {
    // Split where the lower part has about half of the bytes.
    let half = 0;
    for (let kept = lower[0].size; kept <= total / 2; kept += lower[half].size) half++;
    const upper = lower.splice(half);
    const { logical, bytes } = appendBlock(allocator, directory);
    packDirents(bytes, upper);
    const { hash } = upper[0];
    // If names with one hash end up in both leaves, the lowest bit tells a lookup to search both.
    const continuesHash = lower.at(-1)?.hash === hash;
    insertIntoIndex(allocator, index, path, { hash: continuesHash ? hash + 1 : hash, logical });
  }
  packDirents(fs.change(block), lower);
}

/** Moves the names of a one-block directory to a leaf, and makes its first block the root of an index. */
function makeIndexed(allocator: Allocator, directory: Inode): void {
  const { fs } = directory;
  const root = fs.change(blockAt(directory, 0));
  const entries = [...direntsIn(root)];
  const leaf = appendBlock(allocator, directory);
  packDirents(
    leaf.bytes,
    entries.filter(({ name }) => !isDot(name)),
  );
  packDirents(
    root,
    entries.filter(({ name }) => isDot(name)),
  );
  const hashVersion = fs.sb.hashVersion <= HASH.tea ? fs.sb.hashVersion : HASH.halfMd4;
  INDEX_ROOT.write(root, LE, { hashVersion, infoLength: INDEX_INFO_LENGTH });
  writeNode(directory, 0, [{ hash: 0, logical: leaf.logical }]);
  directory.set({ flags: (directory.get('flags') | INODE_FLAG.indexed) >>> 0 });
}

export function addEntry(allocator: Allocator, directory: Inode, entry: NewDirent): void {
  const { fs } = directory;
  if (!isIndexed(directory)) {
    // Without the feature, an index would go stale.
    if (directory.is('indexed'))
      directory.set({ flags: (directory.get('flags') & ~INODE_FLAG.indexed) >>> 0 });
    for (const { block } of blocksOf(directory)) {
      const at = roomFor(fs.block(block), entry.name);
      if (at === undefined) continue;
      insertDirent(fs.change(block), at, entry);
      return;
    }
    if (directory.size !== fs.sb.blockSize || !has(fs.sb, 'dir_index')) {
      packDirents(appendBlock(allocator, directory).bytes, [entry]);
      return;
    }
    makeIndexed(allocator, directory);
  }
  addIndexed(allocator, directory, entry);
}
