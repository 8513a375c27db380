import { copyOf } from '../../../base/bytes.js';
import { foldName } from '../../../base/casefold.js';
import { corrupt, FlashfsError } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { ADDRESS, ENCODING, HASH_LEVELS } from '../layout.js';
import { addressFault } from '../structures/address.js';
import { Dentries, type Dentry, type Entry } from '../structures/dentries.js';
import { nameHash } from '../structures/hash.js';
import type { Inode } from '../structures/inode.js';
import { has, isInMain } from '../structures/superblock.js';
import { addressAt, BlockMap, isUnwritten, type Leaf, skipHoles } from './block-map.js';
import type { Filesystem } from './filesystem.js';

export const isDot = (name: string): boolean => name === '.' || name === '..';

const bucketsAt = (level: number, directoryLevel: number): number =>
  1 << Math.min(level + directoryLevel, HASH_LEVELS.wide - 1);

/**
 * Visits the blocks where a name with this hash can be, until `visit` has a result.
 *
 * A directory's blocks form a series of hash tables, called levels. Each level has twice the buckets of the one
 * before, and a bucket is two blocks: level 0 is blocks 0 and 1, level 1 is blocks 2 to 5, and so on. A name belongs
 * in bucket `hash % buckets` of the first level that has room there. Entries never move, so a lookup tries one bucket
 * in every level. `directoryLevel` gives level 0 more buckets to start with.
 */
export function searchBuckets<Result>(
  hash: number,
  levels: number,
  directoryLevel: number,
  visit: (block: number, level: number) => Result | undefined | false,
): Result | undefined {
  for (let level = 0, start = 0; level < Math.min(levels, HASH_LEVELS.most); level++) {
    const buckets = bucketsAt(level, directoryLevel);
    const blocks = level < HASH_LEVELS.wide ? HASH_LEVELS.bucketBlocks : 2 * HASH_LEVELS.bucketBlocks;
    for (let offset = 0; offset < blocks; offset++) {
      const result = visit(start + (hash % buckets) * blocks + offset, level);
      if (result) return result;
    }
    start += buckets * blocks;
  }
  return undefined;
}

/** A directory: inline while it is small, then a hash table that gains levels. Changes stay in memory. */
export class Directory {
  readonly inode: Inode;
  private readonly fs: Filesystem;
  private readonly isFolding: boolean;
  /** Its names are stored as ciphertext, which cannot be folded. `encryption.ts` deals with the plain ones. */
  private readonly isEncrypted: boolean;

  constructor(fs: Filesystem, inode: Inode) {
    this.fs = fs;
    this.inode = inode;
    this.isFolding = inode.hasFlag('casefold') && has(fs.sb, 'casefold');
    this.isEncrypted = inode.advises('encrypted');
  }

  /** The form in which names are hashed and compared. */
  keyOf(name: ByteString): ByteString {
    return (this.isFolding && !this.isEncrypted && !isDot(name) && foldName(name)) || name;
  }

  /** Every entry, `.` and `..` included, of the blocks that `admits` accepts. */
  entries(
    onLoss: (reason: string) => void = () => undefined,
    admits: (address: number, leaf: Leaf, slot: number) => boolean = () => true,
  ): Entry[] {
    const { fs, inode } = this;
    if (inode.is('dentry')) return new Dentries(inode.inlineArea).entries();
    const entries: Entry[] = [];
    const seen = new Set<number>();
    for (const leaf of new BlockMap(fs, inode).leaves({ broken: (_, reason) => onLoss(reason) })) {
      for (let slot = skipHoles(leaf, 0); slot < leaf.count; slot = skipHoles(leaf, slot + 1)) {
        const address = addressAt(leaf, slot);
        if (!isUnwritten(address)) {
          const fault = seen.has(address) ? 'a directory has a block twice' : addressFault(fs, address);
          if (fault) {
            onLoss(fault);
            continue;
          }
          seen.add(address);
          if (!admits(address, leaf, slot)) continue;
        }
        entries.push(...(this.dentriesAt(leaf.first + slot, address)?.entries() ?? []));
      }
    }
    return entries;
  }

  /** Looks only where Linux would, so an entry with a wrong hash is not found. */
  find(name: ByteString, hash = this.hashOf(name)): Entry | undefined {
    const key = this.keyOf(name);
    const matches = (entry: Entry): boolean => entry.name === name || this.keyOf(entry.name) === key;
    const entry = this.findByHash(hash, matches);
    return (
      entry ?? (!this.isEncrypted && this.mayLieElsewhere(name) ? this.entries().find(matches) : undefined)
    );
  }

  findByHash(hash: number, matches: (entry: Entry) => boolean): Entry | undefined {
    const { inode, fs } = this;
    const map = new BlockMap(fs, inode);
    return inode.is('dentry')
      ? new Dentries(inode.inlineArea).entries(hash).find(matches)
      : this.search(hash, (block) => this.dentriesAt(block, map.address(block))?.entries(hash).find(matches));
  }

  /** Some kernels folded a few characters differently, so Linux searches the whole directory for a non-ASCII name. */
  mayLieElsewhere(name: ByteString): boolean {
    return (
      this.isFolding && !(this.fs.sb.encodingFlags & ENCODING.noLinearLookup) && /[\x80-\xff]/.test(name)
    );
  }

  /** Whether the entry has the hash of its name, and lies where that hash leads. */
  isFindable({ hash, block, name }: Entry): boolean {
    // With both features the hash takes the key, so neither it nor the bucket can be checked or repaired here.
    if (this.isFolding && this.isEncrypted) return true;
    if (hash !== this.hashOf(name)) return false;
    return block === undefined || this.search(hash, (each) => each === block) === true;
  }

  /** For a plain name. */
  requireAllowed(name: ByteString): void {
    if (this.isFolding && this.fs.sb.encodingFlags & ENCODING.strict && !foldName(name))
      throw new FlashfsError('invalid', 'this case-insensitive directory takes only valid UTF-8 names');
  }

  add(name: ByteString, ino: number, type: number, hash = this.hashOf(name)): void {
    const { inode, fs } = this;
    if (!this.isEncrypted) this.requireAllowed(name);
    const entry = { name, ino, type, hash };
    if (inode.is('dentry')) {
      const inline = new Dentries(inode.inlineArea);
      const slot = inline.roomFor(name);
      fs.markDirty(inode.node);
      if (slot !== undefined) {
        inline.put(slot, entry);
        return;
      }
      this.leaveInline();
    }
    this.addHashed(entry);
  }

  replace(entry: Entry, changes: Partial<Dentry>): void {
    this.edit(entry.block).put(entry.slot, { ...entry, ...changes });
  }

  remove(entry: Entry): void {
    const { block } = entry;
    const dentries = this.edit(block);
    dentries.remove(entry);
    if (block === undefined || dentries.entries().length > 0) return;
    const map = new BlockMap(this.fs, this.inode);
    this.fs.releaseBlock(map.address(block));
    map.store(map.leafOf(block) as Leaf, block, ADDRESS.none);
    this.fs.charge(this.inode, -1);
    this.fs.dirtyBlocks.get(this.inode.ino)?.delete(block);
  }

  /** Moves the inline entries out to a block. */
  leaveInline(): void {
    const { inode } = this;
    const entries = new Dentries(inode.inlineArea).entries();
    this.fs.requireSpace(1);
    inode.inlineArea.fill(0);
    inode.mark('dentry', false);
    inode.set({ size: 0, depth: 1 });
    for (const entry of entries) this.addHashed(entry);
  }

  private hashOf(name: ByteString): number {
    return nameHash(name, this.keyOf(name));
  }

  private search<Result>(hash: number, visit: (block: number) => Result | undefined): Result | undefined {
    const { inode } = this;
    const end = inode.get('size') / this.fs.sb.blockSize;
    return searchBuckets(
      hash,
      inode.get('depth'),
      inode.get('directoryLevel'),
      (block) => block < end && visit(block),
    );
  }

  private addHashed(entry: Dentry): void {
    const { inode, fs } = this;
    const map = new BlockMap(fs, inode);
    searchBuckets(entry.hash, HASH_LEVELS.most, inode.get('directoryLevel'), (block, level) => {
      const address = map.address(block);
      const existing = this.dentriesAt(block, address);
      const slot = existing ? existing.roomFor(entry.name) : 0;
      if (slot === undefined) return false;
      if (address === ADDRESS.none) {
        const leaf = map.leafOf(block, true) as Leaf;
        fs.charge(inode, 1);
        map.store(leaf, block, ADDRESS.reserved);
      }
      this.edit(block).put(slot, entry);
      inode.set({
        depth: Math.max(inode.get('depth'), level + 1),
        size: Math.max(inode.get('size'), (block + 1) * fs.sb.blockSize),
      });
      return true;
    });
  }

  /** The entries of a block. The result is valid only until the next read from the disk. */
  private dentriesAt(block: number, address: number): Dentries | undefined {
    const { fs } = this;
    const dirty = fs.dirtyBlocks.get(this.inode.ino)?.get(block);
    if (dirty) return new Dentries(dirty, block);
    if (isUnwritten(address)) return undefined;
    if (!isInMain(fs.sb, address))
      throw corrupt(`a directory has the address ${address}, outside the main area`);
    return new Dentries(fs.disk.peek(address), block);
  }

  /** The entries of a block, or the inline ones, marked dirty so that they can be changed. */
  private edit(block: number | undefined): Dentries {
    const { fs, inode } = this;
    fs.markDirty(inode.node);
    if (block === undefined) return new Dentries(inode.inlineArea);
    const dirty = fs.dirtyBlocks.get(inode.ino) ?? new Map<number, Uint8Array>();
    fs.dirtyBlocks.set(inode.ino, dirty);
    if (!dirty.has(block)) {
      const stored = this.dentriesAt(block, new BlockMap(fs, inode).address(block));
      dirty.set(block, stored ? copyOf(stored.bytes) : new Uint8Array(fs.sb.blockSize));
    }
    return new Dentries(dirty.get(block) as Uint8Array);
  }
}
