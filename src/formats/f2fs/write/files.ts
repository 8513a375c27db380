import { concat, copyOf, isFilled } from '../../../base/bytes.js';
import { corrupt, FlashfsError } from '../../../base/errors.js';
import { alignDown } from '../../../base/numbers.js';
import { decrypted, encrypted, type InodeKey } from '../../shared/fscrypt/inode-key.js';
import { ADDRESS } from '../layout.js';
import type { Inode } from '../structures/inode.js';
import { has, isInMain, type Superblock } from '../structures/superblock.js';
import { addressAt, addressesOf, BlockMap, isUnwritten, type Leaf } from '../tree/block-map.js';
import { packCluster, unpackCluster } from '../tree/cluster.js';
import { contentKey } from '../tree/encryption.js';
import type { Filesystem } from '../tree/filesystem.js';
import { releaseFrom, releaseSlots } from '../tree/release.js';
import { compressionOf, temperaturesOf } from './create.js';
import type { Logs } from './logs.js';

/**
 * Whether blocks of zeros must be written, and not left as holes. A pinned file is written to by block address, so it
 * needs all its blocks. In the read-only layout, Linux misreads a hole in a compressed file as data at address 0.
 */
export function keepsZeros(
  sb: Pick<Superblock, 'features'>,
  clusterSize: number,
  isPinned: boolean,
): boolean {
  return isPinned || (clusterSize > 1 && has(sb, 'ro'));
}

/** Changes what files hold. A unit is one block, or one cluster of a compressed file. */
export class FileWriter {
  readonly temperatures: Map<string, number>;
  private readonly fs: Filesystem;
  private readonly logs: Logs;
  /** A cluster that saves fewer blocks is stored plain. */
  private readonly minSavedBlocks: number;
  /** For the unit that is being changed in part. */
  private scratch = new Uint8Array(0);

  constructor(fs: Filesystem, logs: Logs, minSavedBlocks = 1) {
    this.minSavedBlocks = minSavedBlocks;
    this.fs = fs;
    this.logs = logs;
    this.temperatures = temperaturesOf(fs.sb);
  }

  write(inode: Inode, offset: number, bytes: Uint8Array): void {
    const end = offset + bytes.length;
    this.fs.markDirty(inode.node);
    if (inode.is('data') && end <= inode.inlineSize) {
      inode.inlineArea.set(bytes, offset);
      inode.mark('dataExists', true);
      inode.set({ size: Math.max(end, inode.get('size')) });
      return;
    }
    this.leaveInline(inode);
    const map = new BlockMap(this.fs, inode);
    const unit = inode.clusterSize * this.fs.sb.blockSize;
    for (let at = offset; at < end; ) {
      const start = alignDown(at, unit);
      const filled =
        start === at && inode.clusterSize === 1 ? this.fillHoles(map, at, bytes.subarray(at - offset)) : 0;
      at += filled;
      if (filled > 0) {
        inode.set({ size: Math.max(at, inode.get('size')) });
        continue;
      }
      const piece = bytes.subarray(at - offset, start + unit - offset);
      const size = Math.max(at + piece.length, inode.get('size'));
      let whole = piece;
      if (piece.length < unit) {
        const bytesInFile = Math.min(unit, Math.max(0, inode.get('size') - start));
        const replacesAll = at === start && piece.length >= bytesInFile;
        whole = replacesAll ? this.blankUnit(unit) : this.readUnit(map, start).fill(0, bytesInFile);
        whole.set(piece, at - start);
      }
      if (inode.clusterSize > 1 || this.fillHoles(map, start, whole) === 0)
        this.writeUnit(map, start, whole, size);
      inode.set({ size });
      at += piece.length;
    }
  }

  truncate(inode: Inode, size: number): void {
    const { fs } = this;
    const old = inode.get('size');
    fs.markDirty(inode.node);
    if (inode.is('data') && size <= inode.inlineSize) {
      inode.inlineArea.fill(0, Math.min(size, old));
      inode.mark('dataExists', size > 0 && inode.is('dataExists'));
    } else {
      this.leaveInline(inode);
      const map = new BlockMap(fs, inode);
      const unit = inode.clusterSize * fs.sb.blockSize;
      const kept = Math.min(size, old);
      const start = alignDown(kept, unit);
      // Linux reads whole blocks, so what lies past the end must be zeros.
      const tail = start < kept ? this.readUnit(map, start) : undefined;
      if (tail && (size < old || !isFilled(tail.subarray(kept - start), 0)))
        this.writeUnit(map, start, tail.fill(0, kept - start), kept);
      if (size < old) releaseFrom(fs, inode, Math.ceil(size / unit) * inode.clusterSize);
      if (size === 0) inode.mark('released', false);
    }
    inode.set({ size });
  }

  /** Writes zeros in place of the file's holes, if it may not have any. */
  writeOutHoles(inode: Inode): void {
    const { sb } = this.fs;
    if (!keepsZeros(sb, inode.clusterSize, inode.is('pinned'))) return;
    const map = new BlockMap(this.fs, inode);
    const size = inode.get('size');
    const blocks = Math.ceil(size / sb.blockSize);
    for (let first = 0; first < blocks; first += inode.clusterSize) {
      const leaf = map.leafOf(first, true) as Leaf;
      const addresses = addressesOf(leaf, first - leaf.first, Math.min(inode.clusterSize, blocks - first));
      if (addresses[0] === ADDRESS.compressed || !addresses.some(isUnwritten)) continue;
      const start = first * sb.blockSize;
      this.writeUnit(map, start, this.readUnit(map, start), size);
    }
  }

  /**
   * The fast path, which most of a new file takes: writes the leading whole blocks of `bytes`, as long as they are not
   * zeros and replace holes. Returns how many bytes it wrote.
   */
  private fillHoles(map: BlockMap, offset: number, bytes: Uint8Array): number {
    const { fs } = this;
    const { blockSize } = fs.sb;
    const isData = (block: number): boolean => {
      const at = block * blockSize;
      return (
        at + blockSize <= bytes.length &&
        (bytes[at] !== 0 || !isFilled(bytes.subarray(at, at + blockSize), 0))
      );
    };
    if (!isData(0)) return 0;
    const first = offset / blockSize;
    const leaf = map.leafOf(first, true) as Leaf;
    const most = Math.min(
      leaf.first + leaf.count - first,
      fs.checkpoint.userBlocks - fs.checkpoint.validBlocks,
    );
    let count = 0;
    while (count < most && addressAt(leaf, first + count - leaf.first) === ADDRESS.none && isData(count))
      count++;
    if (count === 0) return 0;
    fs.charge(map.inode, count);
    this.logs.fillHoles(
      map,
      leaf,
      first,
      encrypted(bytes.subarray(0, count * blockSize), offset, this.keyOf(map)),
    );
    return count * blockSize;
  }

  private keyOf({ inode }: BlockMap): InodeKey | undefined {
    return contentKey(this.fs, inode, 'change');
  }

  private leaveInline(inode: Inode): void {
    if (!inode.is('data')) return;
    const { blockSize } = this.fs.sb;
    const { inlineArea } = inode;
    const content = inlineArea.subarray(0, inode.get('size'));
    const block = isFilled(content, 0) ? undefined : concat([content], blockSize);
    if (block) this.fs.requireSpace(1);
    inlineArea.fill(0);
    inode.mark('data', false);
    inode.mark('dataExists', false);
    if (block) this.writeUnit(new BlockMap(this.fs, inode), 0, block, blockSize);
  }

  private blankUnit(size: number): Uint8Array {
    if (this.scratch.length !== size) this.scratch = new Uint8Array(size);
    return this.scratch.fill(0);
  }

  /** The result is valid only until the next unit is read. */
  private readUnit(map: BlockMap, start: number): Uint8Array {
    const { fs } = this;
    const { blockSize } = fs.sb;
    const first = start / blockSize;
    const count = map.inode.clusterSize;
    const leaf = map.leafOf(first);
    const addresses = leaf ? addressesOf(leaf, first - leaf.first, count) : [];
    const key = this.keyOf(map);
    if (addresses[0] === ADDRESS.compressed)
      return copyOf(unpackCluster(fs, map.inode, addresses, { key, first }));
    const unit = this.blankUnit(count * blockSize);
    for (const [slot, address] of addresses.entries()) {
      if (isInMain(fs.sb, address))
        unit.set(decrypted(fs.disk.read(address), start + slot * blockSize, key), slot * blockSize);
      else if (!isUnwritten(address))
        throw corrupt(`the address ${address} lies outside the main area; run 'flashfs fsck --repair'`);
    }
    return unit;
  }

  /** Replaces a unit. `size` is the file's: a cluster that reaches past it is not compressed. Zeros become holes. */
  private writeUnit(map: BlockMap, start: number, unit: Uint8Array, size: number): void {
    const { fs, logs } = this;
    const { inode } = map;
    const { blockSize } = fs.sb;
    const first = start / blockSize;
    const count = unit.length / blockSize;
    const isHole = (bytes: Uint8Array, at: number): boolean =>
      isFilled(bytes, 0) && !(keepsZeros(fs.sb, count, inode.is('pinned')) && at < size);
    const isEmpty = isHole(unit, start);
    const leaf = map.leafOf(first, !isEmpty);
    if (!leaf) return;
    const isWholeCluster = count > 1 && !isEmpty && start + unit.length <= size;
    const compression = isWholeCluster ? compressionOf(inode) : undefined;
    const packed = compression && packCluster(compression, unit, blockSize, this.minSavedBlocks);
    const source = packed ?? unit;
    const blocks = Array.from({ length: source.length / blockSize }, (_, n) =>
      source.subarray(n * blockSize, (n + 1) * blockSize),
    );
    const written = packed
      ? blocks
      : blocks.filter((block, slot) => !isHole(block, start + slot * blockSize));
    // The file stays charged for the blocks that compression saves, so that rewriting it cannot run out of space.
    const reservesSavedBlocks = packed !== undefined && !inode.is('released');
    const needed = reservesSavedBlocks ? count : written.length;
    const held = addressesOf(leaf, first - leaf.first, count).filter(
      (address) => address !== ADDRESS.none && !(address === ADDRESS.compressed && inode.is('released')),
    );
    // Check before the old blocks are freed, so that a write that does not fit loses nothing.
    fs.requireSpace(Math.max(0, needed - held.length));
    releaseSlots(fs, map, leaf, first, count);
    fs.charge(inode, needed);
    if (packed) this.markCluster(map, leaf, first, count - blocks.length);
    const key = this.keyOf(map);
    for (const [slot, block] of blocks.entries()) {
      const index = first + slot + (packed ? 1 : 0);
      if (written.includes(block)) logs.writeData(map, leaf, index, encrypted(block, index * blockSize, key));
    }
  }

  private markCluster(map: BlockMap, leaf: Leaf, first: number, saved: number): void {
    const { inode } = map;
    map.store(leaf, first, ADDRESS.compressed);
    if (inode.is('released')) return;
    for (let slot = 1; slot < inode.clusterSize; slot++) map.store(leaf, first + slot, ADDRESS.reserved);
    inode.setExtra('savedBlocks', inode.extra('savedBlocks') + saved);
  }
}

/** Refuses, by name, a file whose blocks must stay as they are, or whose key we lack. */
export function requireChangeable(fs: Filesystem, inode: Inode): void {
  contentKey(fs, inode, 'change');
  const reason =
    (inode.advises('verity') && 'it is protected by fs-verity') ||
    (inode.is('pinned') && 'its blocks are pinned');
  if (reason) throw new FlashfsError('unsupported', `it cannot be changed, as ${reason}`);
}
