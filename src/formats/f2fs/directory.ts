import { copyOf } from '../../base/bytes.js';
import { foldName } from '../../base/casefold.js';
import { corrupt, FlashfsError } from '../../base/errors.js';
import type { ByteString } from '../../base/names.js';
import { addressesOf, BlockMap, isUnwritten, type Leaf } from './block-map.js';
import { Dentries, type Dentry, type PlacedDentry } from './dentries.js';
import type { Filesystem } from './filesystem.js';
import { nameHash } from './hash.js';
import type { Inode } from './inode.js';
import { ADDRESS, ENCODING, HASH_LEVELS } from './layout.js';
import { isInMain } from './superblock.js';

/** `block` is absent for an inline entry. */
export interface Entry extends PlacedDentry {
  block?: number;
}

export const isDot = (name: string): boolean => name === '.' || name === '..';

/** At each hash level in turn, the blocks of the one bucket where a name with this hash can be. */
export function* bucketBlocks(
  hash: number,
  levels: number,
  directoryLevel = 0,
): Generator<{ level: number; block: number }> {
  for (let level = 0, start = 0; level < Math.min(levels, HASH_LEVELS.most); level++) {
    const buckets = 2 ** Math.min(level + directoryLevel, HASH_LEVELS.wide - 1);
    const blocks = level < HASH_LEVELS.wide ? HASH_LEVELS.bucketBlocks : 2 * HASH_LEVELS.bucketBlocks;
    for (let offset = 0; offset < blocks; offset++)
      yield { level, block: start + (hash % buckets) * blocks + offset };
    start += buckets * blocks;
  }
}

/** A directory: inline while it is small, then a hash table that gains levels. Changes stay in memory. */
export class Directory {
  readonly inode: Inode;
  private readonly fs: Filesystem;

  constructor(fs: Filesystem, inode: Inode) {
    this.fs = fs;
    this.inode = inode;
  }

  /** The form in which names are hashed and compared. */
  keyOf(name: ByteString): ByteString {
    return (this.inode.hasFlag('casefold') && !isDot(name) && foldName(name)) || name;
  }

  /** All of them, `.` and `..` included. */
  *entries(onLoss: (reason: string) => void): Generator<Entry> {
    if (this.inode.is('dentry')) yield* new Dentries(this.inode.inlineArea).entries();
    for (const leaf of new BlockMap(this.fs, this.inode).leaves({ broken: (_, reason) => onLoss(reason) })) {
      for (const [slot, address] of addressesOf(leaf).entries()) {
        const block = leaf.first + slot;
        if (address === ADDRESS.none) continue;
        if (!isUnwritten(address) && !isInMain(this.fs.sb, address))
          onLoss(`the address ${address} lies outside the main area`);
        else for (const entry of this.dentriesAt(block, address)?.entries() ?? []) yield { ...entry, block };
      }
    }
  }

  /** As Linux does: only where the hash says. */
  find(name: ByteString): Entry | undefined {
    const { inode } = this;
    const key = this.keyOf(name);
    const hash = nameHash(name, key);
    const search = (dentries: Dentries | undefined): PlacedDentry | undefined =>
      [...(dentries?.entries(hash) ?? [])].find(
        (entry) => entry.name === name || this.keyOf(entry.name) === key,
      );
    if (inode.is('dentry')) return search(new Dentries(inode.inlineArea));
    const map = new BlockMap(this.fs, inode);
    for (const { block } of bucketBlocks(hash, inode.get('depth'), inode.get('directoryLevel'))) {
      if (block * this.fs.sb.blockSize >= inode.get('size')) break;
      const entry = search(this.dentriesAt(block, map.address(block)));
      if (entry) return { ...entry, block };
    }
    return undefined;
  }

  add(name: ByteString, ino: number, type: number): void {
    const { inode, fs } = this;
    if (inode.hasFlag('casefold') && fs.sb.encodingFlags & ENCODING.strict && !foldName(name)) {
      throw new FlashfsError('invalid', 'this case-insensitive directory takes only valid UTF-8 names');
    }
    const entry = { name, ino, type, hash: nameHash(name, this.keyOf(name)) };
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
    if (block === undefined || !dentries.entries().next().done) return;
    const map = new BlockMap(this.fs, this.inode);
    this.fs.releaseBlock(map.address(block));
    map.store(map.leafOf(block) as Leaf, block, ADDRESS.none);
    this.fs.charge(this.inode, -1);
    this.fs.dirtyBlocks.get(this.inode.ino)?.delete(block);
  }

  leaveInline(): void {
    const { inode } = this;
    const entries = [...new Dentries(inode.inlineArea).entries()];
    this.fs.requireSpace(1);
    inode.inlineArea.fill(0);
    inode.mark('dentry', false);
    inode.set({ size: 0, depth: 1 });
    for (const entry of entries) this.addHashed(entry);
  }

  private addHashed(entry: Dentry): void {
    const { inode, fs } = this;
    const map = new BlockMap(fs, inode);
    for (const { level, block } of bucketBlocks(entry.hash, HASH_LEVELS.most, inode.get('directoryLevel'))) {
      const address = map.address(block);
      const existing = this.dentriesAt(block, address);
      const slot = existing ? existing.roomFor(entry.name) : 0;
      if (slot === undefined) continue;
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
      fs.markDirty(inode.node);
      return;
    }
  }

  private dentriesAt(block: number, address: number): Dentries | undefined {
    const { fs } = this;
    const dirty = fs.dirtyBlocks.get(this.inode.ino)?.get(block);
    if (dirty || isUnwritten(address)) return dirty && new Dentries(dirty);
    if (!isInMain(fs.sb, address))
      throw corrupt(`a directory has the address ${address}, outside the main area`);
    return new Dentries(fs.disk.read(address));
  }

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
