// The index of a hashed directory, which Linux calls an htree.
//
// The directory's first block is the root. It holds a sorted list of (hash, block) entries, each of which leads to
// the names from that hash up to the next entry's. For example, with the entries (0, 1), (0x5000, 3) and (0x9000, 2),
// a name that hashes to 0x6a00 is in block 3. A large directory has a level of nodes between the root and the leaves.
//
// Leaves are ordinary directory blocks, and the nodes are disguised as unused directory entries. So a directory can
// always be listed without its index.
import { foldNameOfAnyLength } from '../../../base/casefold.js';
import { corrupt } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { countWhile } from '../../../base/search.js';
import { crc32c } from '../../../codecs/checksums/crc32c.js';
import {
  DIRENT,
  INDEX_BLOCK_MASK,
  INDEX_ENTRY,
  INDEX_HEAD,
  INDEX_INFO_LENGTH,
  INDEX_ROOT,
  INDEX_TAIL,
  LE,
} from '../layout.js';
import { crcWithout } from '../structures/checksum.js';
import { has } from '../structures/features.js';
import type { Inode } from '../structures/inode.js';
import { hashName } from '../structures/name-hash.js';
import { blockAt } from './map.js';

export interface IndexEntry {
  /** The lowest hash that it leads to. If its lowest bit is set, the leaf before has names with that hash too. */
  hash: number;
  logical: number;
}

export const isIndexed = (directory: Inode): boolean =>
  directory.is('indexed') && has(directory.fs.sb, 'dir_index');

/** Where a node's entries start in its block. */
export const entriesAt = (logical: number): number => (logical === 0 ? INDEX_ROOT.size : DIRENT.size);

export function indexLimit({ fs }: Inode, logical: number): number {
  const room = fs.sb.blockSize - entriesAt(logical) - (fs.sb.hasChecksums ? INDEX_TAIL.size : 0);
  return Math.floor(room / INDEX_ENTRY.size);
}

export function directoryBlock(directory: Inode, logical: number): number {
  const block = logical * directory.fs.sb.blockSize < directory.size ? blockAt(directory, logical) : 0;
  if (block === 0) throw corrupt(`the directory's index names its block ${logical}, which it does not have`);
  return block;
}

export class IndexNode {
  readonly logical: number;
  readonly block: number;
  readonly bytes: Uint8Array;
  readonly count: number;

  constructor(directory: Inode, logical: number) {
    this.logical = logical;
    this.block = directoryBlock(directory, logical);
    this.bytes = directory.fs.block(this.block);
    const { limit, count } = INDEX_HEAD.read(this.bytes, LE, entriesAt(logical));
    if (limit !== indexLimit(directory, logical) || count === 0 || count > limit)
      throw corrupt("a node of the directory's index is malformed");
    this.count = count;
  }

  entry(index: number): IndexEntry {
    const { hash, block } = INDEX_ENTRY.read(
      this.bytes,
      LE,
      entriesAt(this.logical) + index * INDEX_ENTRY.size,
    );
    return { hash: index === 0 ? 0 : hash, logical: block & INDEX_BLOCK_MASK };
  }

  entries(): IndexEntry[] {
    return Array.from({ length: this.count }, (_, index) => this.entry(index));
  }

  /** The last entry whose hash is not above this one. */
  search(hash: number): number {
    return countWhile({ length: this.count }, (_, index) => this.entry(index).hash <= hash) - 1;
  }
}

/** The node's tail, and the checksum that belongs in it. */
function checksumOf(
  directory: Inode,
  logical: number,
  bytes: Uint8Array,
): { tail: Uint8Array; value: number } {
  const first = entriesAt(logical);
  const { limit, count } = INDEX_HEAD.read(bytes, LE, first);
  const tailAt = first + limit * INDEX_ENTRY.size;
  const tail = bytes.subarray(tailAt, tailAt + INDEX_TAIL.size);
  const crc = crc32c(bytes.subarray(0, first + count * INDEX_ENTRY.size), directory.checksumSeed);
  return { tail, value: crcWithout(tail, crc, INDEX_TAIL.fields.checksum) };
}

export function indexChecksumOk(directory: Inode, logical: number, bytes: Uint8Array): boolean {
  const { limit, count } = INDEX_HEAD.read(bytes, LE, entriesAt(logical));
  if (limit !== indexLimit(directory, logical) || count > limit) return false;
  const { tail, value } = checksumOf(directory, logical, bytes);
  return value === INDEX_TAIL.get('checksum', tail, LE);
}

export function updateIndexChecksum(directory: Inode, logical: number, bytes: Uint8Array): void {
  const { tail, value } = checksumOf(directory, logical, bytes);
  INDEX_TAIL.set('checksum', tail, LE, value);
}

export const maxIndexLevels = ({ fs }: Inode): number => (has(fs.sb, 'large_dir') ? 2 : 1);

/** The way down to a leaf: each node, and which of its entries was taken. */
export type IndexPath = { node: IndexNode; index: number }[];

export class Index {
  readonly directory: Inode;
  readonly root: IndexNode;
  /** How many levels of nodes lie between the root and the leaves. */
  readonly levels: number;
  readonly hashVersion: number;

  constructor(directory: Inode) {
    this.directory = directory;
    this.root = new IndexNode(directory, 0);
    const { zero, infoLength, levels, hashVersion } = INDEX_ROOT.read(this.root.bytes, LE);
    if (zero !== 0 || infoLength !== INDEX_INFO_LENGTH || levels > maxIndexLevels(directory))
      throw corrupt("the root of the directory's index is malformed");
    this.levels = levels;
    this.hashVersion = hashVersion;
  }

  /** Of a name as it is stored. Not for a directory that `storesHashes`. */
  hash(name: ByteString): number {
    const { directory } = this;
    const hashed = directory.is('casefold') ? foldNameOfAnyLength(name) : name;
    return hashName(hashed, this.hashVersion, directory.fs.sb);
  }

  /** The leaves that may hold this hash; a new name belongs in the first. */
  *leaves(
    hash: number,
    node = this.root,
    above: IndexPath = [],
  ): Generator<{ block: number; path: IndexPath }> {
    let index = node.search(hash);
    do {
      const path = [...above, { node, index }];
      const { logical } = node.entry(index);
      if (logical === 0) throw corrupt("the directory's index leads back to its root");
      if (above.length < this.levels) yield* this.leaves(hash, new IndexNode(this.directory, logical), path);
      else yield { block: directoryBlock(this.directory, logical), path };
    } while (++index < node.count && node.entry(index).hash === hash + 1);
  }
}
