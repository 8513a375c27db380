// Clears the traces of deleted and overwritten files.
//
// `clearLive` handles the blocks in use: removed directory entries and xattrs, an inode's former name, and whatever
// lies past the end of a file. `clearUnused` then zeroes every block that is not valid. Between the two, the editor
// writes both checkpoint packs, so that neither points at a block that is cleared.

import { concat, copyOf, isFilled, sameBytes } from '../../../base/bytes.js';
import type { ByteString } from '../../../base/names.js';
import { ADDRESS, CLUSTER_HEADER, INO, LE, SEGMENT, WORD } from '../layout.js';
import { eachInode } from '../read/quotas.js';
import { packAt } from '../structures/checkpoint.js';
import { Dentries } from '../structures/dentries.js';
import type { Inode } from '../structures/inode.js';
import { addressesOf, BlockMap, isUnwritten, type Leaf } from '../tree/block-map.js';
import { storedIn, unpackCluster } from '../tree/cluster.js';
import { Directory, isDot } from '../tree/directory.js';
import type { Filesystem } from '../tree/filesystem.js';
import { recordName } from '../tree/links.js';
import { releaseSlots } from '../tree/release.js';
import { bodyOf, encodeXattrs, readXattrs, xattrNode } from '../tree/xattr.js';
import type { FileWriter } from './files.js';

/** Few enough to stay in the CPU's cache between reading and comparing. */
const BLOCKS_AT_ONCE = 128;

interface Name {
  parent: number;
  name: ByteString;
}

function withoutDeletedEntries(area: Uint8Array): Uint8Array {
  const clean = new Dentries(new Uint8Array(area.length));
  for (const entry of new Dentries(area).entries()) clean.put(entry.slot, entry);
  return clean.bytes;
}

/** By inode, one of its names: the one stored in the inode, if that still leads to it. */
function liveNames(fs: Filesystem): Map<number, Name> {
  const names = new Map<number, Name>();
  for (const directory of eachInode(fs)) {
    if (directory.type !== 'dir') continue;
    for (const { name, ino } of new Directory(fs, directory).entries()) {
      if (isDot(name)) continue;
      const entry = { parent: directory.ino, name };
      fs.trimCache();
      if (!names.has(ino) || storesName(fs.inode(ino), entry)) names.set(ino, entry);
    }
  }
  return names;
}

const storesName = (inode: Inode, { parent, name }: Name): boolean =>
  inode.get('parent') === parent && inode.name === name;

/**
 * Changed nodes go to their log. Data blocks change in place: only unused bytes differ, so a torn write is
 * harmless.
 */
export class Scrubber {
  clearedBlocks = 0;
  private readonly fs: Filesystem;
  private readonly files: FileWriter;

  constructor(fs: Filesystem, files: FileWriter) {
    this.fs = fs;
    this.files = files;
  }

  /** `pause` is called where a checkpoint may fall. */
  clearLive(pause: () => void): void {
    const { fs } = this;
    const names = liveNames(fs);
    for (const ino of fs.nat.inodes()) {
      pause();
      const inode = fs.inode(ino);
      const before = copyOf(inode.node.bytes);
      this.clearName(inode, names.get(ino));
      this.clearXattrs(inode);
      if (inode.is('data')) inode.inlineArea.fill(0, inode.get('size'));
      else if (inode.is('dentry')) inode.inlineArea.set(withoutDeletedEntries(inode.inlineArea));
      else for (const leaf of new BlockMap(fs, inode).leaves()) this.clearLeaf(inode, leaf);
      if (!sameBytes(before, inode.node.bytes)) fs.markDirty(inode.node);
    }
  }

  /** Both packs must describe the present tree by now. */
  clearUnused(): void {
    const { sb, disk, segments, checkpoint } = this.fs;
    for (const pack of [0, 1])
      this.clearSpan(packAt(sb, pack) + checkpoint.packBlocks, SEGMENT - checkpoint.packBlocks, () => false);
    for (const [segment, count] of segments.counts.entries()) {
      if (count < SEGMENT)
        this.clearSpan(sb.mainAt + segment * SEGMENT, SEGMENT, (address) => segments.isValid(address));
    }
    disk.flush();
  }

  private clearSpan(first: number, count: number, isKept: (address: number) => boolean): void {
    const { disk, sb } = this.fs;
    for (let start = first; start < first + count; start += BLOCKS_AT_ONCE) {
      const length = Math.min(BLOCKS_AT_ONCE, first + count - start);
      const bytes = disk.peek(start, length);
      if (isFilled(bytes, 0)) continue;
      // Find them all before writing, since a write invalidates the peeked bytes.
      const stale = Array.from({ length }, (_, n) => n).filter(
        (n) => !isKept(start + n) && !isFilled(bytes.subarray(n * sb.blockSize, (n + 1) * sb.blockSize), 0),
      );
      const zeros = new Uint8Array(sb.blockSize);
      for (const n of stale) disk.write(start + n, zeros);
      this.clearedBlocks += stale.length;
    }
  }

  private clearName(inode: Inode, entry: Name | undefined): void {
    const { fs } = this;
    if (!entry || inode.ino === INO.root) return;
    const parent = fs.inode(entry.parent);
    if (!storesName(inode, entry)) recordName(fs, inode, parent, entry.name);
    // Where names are both encrypted and folded, their hash follows them.
    const hashSize = parent.advises('encrypted') && parent.hasFlag('casefold') ? WORD.size : 0;
    inode.get('name').fill(0, entry.name.length + hashSize);
  }

  private clearXattrs(inode: Inode): void {
    const { fs } = this;
    const node = xattrNode(fs, inode);
    const inline = inode.inlineXattrs;
    const stored = concat([inline, ...(node ? [bodyOf(node)] : [])]);
    const clean = concat([encodeXattrs(readXattrs(fs, inode))], stored.length);
    if (!inode.is('xattr'))
      inode.node.bytes.fill(0, inode.words.end * WORD.size, inode.words.nids * WORD.size);
    inline.set(clean.subarray(0, inline.length));
    if (!node || sameBytes(bodyOf(node), clean.subarray(inline.length))) return;
    bodyOf(node).set(clean.subarray(inline.length));
    fs.markDirty(node);
  }

  private clearLeaf(inode: Inode, leaf: Leaf): void {
    const { disk, sb } = this.fs;
    const addresses = addressesOf(leaf, 0, leaf.count);
    for (let slot = 0; slot < leaf.count; slot++) {
      const address = addresses[slot];
      const index = leaf.first + slot;
      if (isUnwritten(address)) continue;
      if (inode.type === 'dir') this.replace(address, withoutDeletedEntries(disk.read(address)));
      else if (address === ADDRESS.compressed) {
        this.clearCluster(inode, leaf, index, addresses.slice(slot, slot + inode.clusterSize));
        slot += inode.clusterSize - 1;
      } else {
        // fs-verity keeps its tree past the end, and ciphertext needs its whole block.
        const kept = Math.max(0, inode.get('size') - index * sb.blockSize);
        if (!inode.advises('verity') && (kept === 0 || !inode.advises('encrypted'))) this.cut(address, kept);
      }
    }
  }

  private clearCluster(inode: Inode, leaf: Leaf, index: number, addresses: number[]): void {
    const { fs } = this;
    const { blockSize } = fs.sb;
    if (inode.advises('encrypted')) return;
    const kept = inode.advises('verity') ? Number.POSITIVE_INFINITY : inode.get('size') - index * blockSize;
    if (kept <= 0) releaseSlots(fs, new BlockMap(fs, inode), leaf, index, addresses.length);
    else if (
      kept < addresses.length * blockSize &&
      !isFilled(unpackCluster(fs, inode, addresses).subarray(kept), 0)
    )
      this.files.truncate(inode, inode.get('size'));
    else {
      const stored = storedIn(addresses);
      const end = CLUSTER_HEADER.size + CLUSTER_HEADER.get('length', fs.disk.read(stored[0]), LE);
      for (const [n, address] of stored.entries()) this.cut(address, Math.max(0, end - n * blockSize));
    }
  }

  /** Zeroes a block from byte `kept` on. */
  private cut(address: number, kept: number): void {
    const { disk } = this.fs;
    if (kept < disk.blockSize) this.replace(address, copyOf(disk.read(address)).fill(0, kept));
  }

  private replace(address: number, bytes: Uint8Array): void {
    if (!sameBytes(bytes, this.fs.disk.read(address))) this.fs.disk.write(address, bytes);
  }
}
