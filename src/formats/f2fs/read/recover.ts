// Roll-forward recovery: applies, in memory, the nodes that fsync wrote after the last checkpoint.
//
// An fsync need not write a checkpoint. It writes the file's data, then its direct nodes and inode to the warm node
// log, and marks the last of them. A new file's inode also gets the dentry mark, which asks for its name back.
//
// Recovery makes two passes over that chain of nodes. The first finds each file's last fsync mark, and creates the
// inodes that the checkpoint lacks. The second copies attributes, names and block addresses from each node into the
// tree, in the order of writing, and stops for each file at its last mark: nothing later was promised to anyone.
// The data is on disk already, so only the SIT and the summaries have to learn of it.

import { copyOf } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { isValidName } from '../../../vfs/posix/path.js';
import { ADDRESS, INLINE, INODE, isNodeLog, LIMITS, LOG, WORD, XATTR_NODE_OFFSET } from '../layout.js';
import { Inode } from '../structures/inode.js';
import { Node } from '../structures/node.js';
import { isInMain, segmentOf } from '../structures/superblock.js';
import { BlockMap, type Leaf } from '../tree/block-map.js';
import { Directory, isDot } from '../tree/directory.js';
import type { Filesystem } from '../tree/filesystem.js';
import { addEntry, unlink } from '../tree/links.js';
import { findOwner } from '../tree/owner.js';
import { releaseFrom, releaseInode } from '../tree/release.js';
import { bodyOf, xattrNode } from '../tree/xattr.js';
import type { ChainLink } from './chain.js';

/** The fields that an fsynced inode brings with it. */
const RECOVERED_FIELDS = [
  'mode',
  'uid',
  'gid',
  'size',
  'atime',
  'ctime',
  'mtime',
  'atimeNsec',
  'ctimeNsec',
  'mtimeNsec',
  'advise',
  'flags',
] as const;

/** A file's last node with the fsync mark, and the last of those that has the dentry mark too. */
interface FsyncedFile {
  last: ChainLink;
  lastWithName?: ChainLink;
}

class RollForward {
  /** By inode, the files that are still to be recovered. */
  private readonly files = new Map<number, FsyncedFile>();
  private readonly fs: Filesystem;
  private evictions = 0;

  constructor(fs: Filesystem) {
    this.fs = fs;
  }

  /** Returns the nodes whose fsync mark was honoured. */
  run(chain: ChainLink[]): ChainLink[] {
    if (chain.some(({ address }) => address === chain.at(-1)?.next))
      throw corrupt('the chain of fsynced nodes loops');
    const fsyncs = this.findFsyncs(chain);
    if (fsyncs.length === 0) return fsyncs;
    // Until a checkpoint records the result, another power cut would need the same chain again.
    for (const { address } of chain) this.fs.segments.hold(address);
    for (const link of chain) this.apply(link);
    return fsyncs;
  }

  private findFsyncs(chain: ChainLink[]): ChainLink[] {
    const fsyncs: ChainLink[] = [];
    for (const link of chain) {
      if (!link.fsync) continue;
      const hasName = link.isInode && link.dentry;
      if (hasName && !this.exists(link.ino)) this.createInode(this.inodeAt(link));
      if (!this.exists(link.ino)) continue;
      const lastWithName = hasName ? link : this.files.get(link.ino)?.lastWithName;
      this.files.set(link.ino, { last: link, lastWithName });
      fsyncs.push(link);
    }
    return fsyncs;
  }

  private apply(link: ChainLink): void {
    const { fs } = this;
    const file = this.files.get(link.ino);
    if (!file || !this.exists(link.ino)) return;
    const inode = fs.inode(link.ino);
    if (inode.type === 'dir') throw corrupt(`an fsynced node belongs to the directory ${inode.ino}`);
    if (link.isInode) this.restoreInode(inode, this.inodeAt(link), file.lastWithName === link);
    else this.restoreNode(inode, new Node(fs.disk.read(link.address)));
    const fault = inode.fault();
    if (fault) throw corrupt(`the fsynced inode ${inode.ino} ${fault}`);
    if (file.last === link) this.files.delete(link.ino);
  }

  private exists(ino: number): boolean {
    const { fs } = this;
    if (!fs.nat.isValidNid(ino)) return false;
    if (fs.nat.get(ino).address === ADDRESS.none) fs.onLostNode?.(ino, ino);
    return fs.nat.get(ino).address !== ADDRESS.none;
  }

  private inodeAt({ address, ino }: ChainLink): Inode {
    const inode = new Inode(new Node(copyOf(this.fs.disk.read(address))), this.fs.sb);
    const fault =
      inode.fault() ??
      (this.fs.nat.isValidNid(ino) && inode.type !== 'dir'
        ? undefined
        : 'is a directory, or has an impossible number');
    if (fault) throw corrupt(`the fsynced inode ${ino} ${fault}`);
    return inode;
  }

  private createInode(source: Inode): void {
    const node = this.fs.createNode(undefined, 0, true, source.ino);
    node.bytes.set(source.node.bytes.subarray(0, INODE.size + source.extraSize));
    const inode = new Inode(node, this.fs.sb);
    inode.set({
      size: 0,
      blocks: 1,
      links: 1,
      xattrNid: 0,
      extentLength: 0,
      inline: source.get('inline') & (INLINE.xattr | INLINE.extra),
    });
    inode.setExtra('savedBlocks', 0);
  }

  private restoreInode(inode: Inode, source: Inode, restoresName: boolean): void {
    const { fs } = this;
    if (source.type !== inode.type || source.extraSize !== inode.extraSize)
      throw corrupt(`the fsynced inode ${inode.ino} is not the file that it replaces`);
    inode.set(Object.fromEntries(RECOVERED_FIELDS.map((name) => [name, source.get(name)])));
    inode.setExtra('project', source.extra('project'));
    for (const flag of ['pinned', 'dataExists', 'xattr'] as const) inode.mark(flag, source.is(flag));
    fs.markDirty(inode.node);
    if (restoresName) this.restoreName(inode, source);
    inode.inlineXattrs.set(source.inlineXattrs.subarray(0, inode.inlineXattrs.length));
    if (inode.is('data')) inode.inlineArea.fill(0);
    else if (source.is('data')) releaseFrom(fs, inode, 0);
    inode.mark('data', source.is('data'));
    if (source.is('data')) inode.inlineArea.set(source.inlineArea.subarray(0, inode.inlineArea.length));
    else this.restoreAddresses(inode, 0, source.node, source.words.first);
  }

  private restoreName(inode: Inode, source: Inode): void {
    const { fs } = this;
    const parent = fs.inode(source.get('parent'));
    if (parent.type !== 'dir')
      throw corrupt(`the parent of the fsynced inode ${inode.ino} is not a directory`);
    const { name } = source;
    const isEncrypted = parent.advises('encrypted');
    const needsHash = isEncrypted && parent.hasFlag('casefold');
    const hash = needsHash ? source.nameHash : undefined;
    if (
      source.get('nameLength') > LIMITS.nameLength ||
      (needsHash && hash === undefined) ||
      (isEncrypted ? name === '' || isDot(name) : !isValidName(name))
    )
      throw corrupt(`the fsynced inode ${inode.ino} has an impossible name`);
    const existing = new Directory(fs, parent).find(name, hash);
    if (existing?.ino === inode.ino) return;
    if (existing && fs.inode(existing.ino).type === 'dir')
      throw corrupt(`the fsynced inode ${inode.ino} has the name of a directory`);
    if (existing) unlink(fs, parent, existing);
    addEntry(fs, parent, name, inode, hash);
    // Linux gives the directory the time of the recovery. We use the file's ctime, so that reading needs no clock.
    const time = Math.max(source.get('ctime'), parent.get('mtime'));
    parent.set({ mtime: time, ctime: time });
  }

  private restoreNode(inode: Inode, source: Node): void {
    const { fs } = this;
    if (source.nodeOffset === XATTR_NODE_OFFSET) {
      const node = xattrNode(fs, inode) ?? fs.createNode(inode, XATTR_NODE_OFFSET, true);
      bodyOf(node).set(bodyOf(source));
      inode.set({ xattrNid: node.nid });
      fs.markDirty(node);
      return;
    }
    if (inode.is('data')) inode.inlineArea.fill(0);
    inode.mark('data', false);
    const first = new BlockMap(fs, inode).firstBlockAt(source.nodeOffset);
    if (first === undefined) throw corrupt(`an fsynced node of inode ${inode.ino} has an impossible place`);
    this.restoreAddresses(inode, first, source, 0);
  }

  /** Copies the addresses that start at `word` of `source` into the leaf that maps block `first`. */
  private restoreAddresses(inode: Inode, first: number, source: Node, word: number): void {
    const { fs } = this;
    const { sb, segments } = fs;
    const map = new BlockMap(fs, inode);
    const leaf = map.leafOf(first, true) as Leaf;
    for (let slot = 0; slot < leaf.count && (word + slot + 1) * WORD.size <= source.bytes.length; slot++) {
      const old = leaf.node.word(leaf.word + slot);
      const address = source.word(word + slot);
      if (old === address) continue;
      if (address !== ADDRESS.none && address !== ADDRESS.reserved && !isInMain(sb, address)) {
        throw corrupt(`an fsynced node of inode ${inode.ino} has the address ${address}`);
      }
      fs.releaseBlock(old);
      fs.charge(inode, Number(address !== ADDRESS.none) - Number(old !== ADDRESS.none));
      map.store(leaf, first + slot, address);
      if (address === ADDRESS.none) continue;
      if (!inode.advises('keepSize') && inode.get('size') <= (first + slot) * sb.blockSize)
        inode.set({ size: (first + slot + 1) * sb.blockSize });
      if (address === ADDRESS.reserved) continue;
      this.evict(address);
      const segment = segmentOf(sb, address);
      if (segments.counts[segment] === 0 && !fs.checkpoint.heads.some((head) => head.segment === segment))
        segments.assign(segment, LOG.warmData);
      segments.validate(address, { nid: leaf.node.nid, version: fs.nat.get(leaf.node.nid).version, slot });
    }
  }

  /**
   * A block can be freed and reused after the checkpoint. The tree still gives it to its old file, which
   * loses it here.
   */
  private evict(address: number): void {
    const { fs } = this;
    if (!fs.segments.isValid(address)) return;
    if (isNodeLog(fs.segments.types[segmentOf(fs.sb, address)]))
      throw corrupt(`fsynced data claims the node block ${address}`);
    if (++this.evictions > fs.disk.storedBlocks)
      throw corrupt('the fsynced nodes take the same blocks over and over');
    const owner = findOwner(fs, address);
    if (!owner) return;
    owner.map.store(owner.leaf, owner.index, ADDRESS.none);
    fs.charge(owner.map.inode, -1);
  }
}

/** Frees the files that were deleted while open, then rolls forward. Returns the fsync records applied. */
export function recover(fs: Filesystem, chain: ChainLink[]): ChainLink[] {
  fs.enforcesSpace = false;
  for (const ino of fs.checkpoint.orphans.splice(0)) {
    const inode = fs.inode(ino);
    if (inode.get('links') !== 0) throw corrupt(`inode ${ino} is listed as deleted, but still has links`);
    releaseInode(fs, inode);
  }
  const records = new RollForward(fs).run(chain);
  fs.enforcesSpace = true;
  return records;
}
