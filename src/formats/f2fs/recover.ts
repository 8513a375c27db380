// Roll-forward: applies, in memory, the nodes that fsync wrote after the last checkpoint.
import { copyOf } from '../../base/bytes.js';
import { corrupt } from '../../base/errors.js';
import { BlockMap, type Leaf } from './block-map.js';
import { Directory } from './directory.js';
import type { Filesystem } from './filesystem.js';
import { Inode } from './inode.js';
import {
  ADDRESS,
  CHECKPOINT_FLAG,
  DATA_LOGS,
  INLINE,
  INODE,
  LOG,
  NODE_FLAG,
  WORD,
  XATTR_PLACE,
} from './layout.js';
import { addEntry, unlink } from './links.js';
import { Node } from './node.js';
import { releaseFrom, releaseInode } from './release.js';
import { isInMain, segmentOf } from './superblock.js';
import { bodyOf, xattrNode } from './xattr.js';

export interface ChainLink {
  address: number;
  ino: number;
  isInode: boolean;
  fsync: boolean;
  dentry: boolean;
}

/** Whether a node carries the last checkpoint's version. */
export function followsCheckpoint({ checkpoint }: Filesystem, { footer }: Node): boolean {
  const { version, versionHigh, crc, flags } = checkpoint;
  const high = flags & CHECKPOINT_FLAG.crcRecovery ? (crc | versionHigh) >>> 0 : versionHigh;
  return (
    footer.checkpointVersion === version &&
    ((flags & CHECKPOINT_FLAG.noCrcRecovery) !== 0 || footer.checkpointCrc === high)
  );
}

/** The nodes in the warm log that follow the last checkpoint, each naming the block of the next. */
export function readChain(fs: Filesystem): ChainLink[] {
  const chain: ChainLink[] = [];
  const seen = new Set<number>();
  for (let address = fs.headAddress(LOG.warmNode); isInMain(fs.sb, address) && !seen.has(address); ) {
    const node = new Node(fs.disk.read(address));
    if (!followsCheckpoint(fs, node)) break;
    const { nid, ino, flags: marks, next } = node.footer;
    chain.push({
      address,
      ino,
      isInode: nid === ino,
      fsync: (marks & NODE_FLAG.fsync) !== 0,
      dentry: (marks & NODE_FLAG.dentry) !== 0,
    });
    seen.add(address);
    address = next;
  }
  return chain;
}

class RollForward {
  private readonly fs: Filesystem;

  constructor(fs: Filesystem) {
    this.fs = fs;
  }

  /** Returns the fsync records that counted. */
  run(chain: ChainLink[]): ChainLink[] {
    const { fs } = this;
    const exists = (ino: number): boolean => {
      if (!fs.nat.isValidNid(ino)) return false;
      if (fs.nat.get(ino).address === ADDRESS.none) fs.onLostNode?.(ino, ino);
      return fs.nat.get(ino).address !== ADDRESS.none;
    };
    const synced = new Map<number, { last: ChainLink; named?: ChainLink }>();
    const records = chain.filter((link) => {
      const isNaming = link.isInode && link.dentry;
      if (link.fsync && isNaming && !exists(link.ino)) this.createInode(this.inodeAt(link));
      if (!link.fsync || !exists(link.ino)) return false;
      return synced.set(link.ino, { last: link, named: isNaming ? link : synced.get(link.ino)?.named });
    });
    for (const { address } of records.length > 0 ? chain : []) fs.segments.hold(address);
    for (const link of chain) {
      const progress = synced.get(link.ino);
      if (!progress || !exists(link.ino)) continue;
      const inode = fs.inode(link.ino);
      if (link.isInode) this.restoreInode(inode, this.inodeAt(link), progress.named === link);
      else this.restoreNode(inode, new Node(fs.disk.read(link.address)));
      if (progress.last === link) synced.delete(link.ino);
    }
    return records;
  }

  private inodeAt({ address, ino }: ChainLink): Inode {
    const inode = new Inode(new Node(copyOf(this.fs.disk.read(address))), this.fs.sb);
    const fault =
      inode.fault() ?? (this.fs.nat.isValidNid(ino) && inode.type !== 'dir' ? undefined : 'cannot be there');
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
    const copied = [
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
    inode.set(Object.fromEntries(copied.map((name) => [name, source.get(name)])));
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
    if (parent.type !== 'dir') throw corrupt(`the parent of the fsynced inode ${inode.ino} is no directory`);
    const { name } = source;
    const existing = new Directory(fs, parent).find(name);
    if (existing?.ino === inode.ino) return;
    if (existing) unlink(fs, parent, existing);
    addEntry(fs, parent, name, inode);
    // Linux sets the time of the recovery. The file's own is the nearest that is on disk.
    const time = Math.max(source.get('ctime'), parent.get('mtime'));
    parent.set({ mtime: time, ctime: time });
  }

  private restoreNode(inode: Inode, source: Node): void {
    const { fs } = this;
    if (source.place === XATTR_PLACE) {
      const node = xattrNode(fs, inode) ?? fs.createNode(inode, XATTR_PLACE, true);
      bodyOf(node).set(bodyOf(source));
      inode.set({ xattrNid: node.nid });
      fs.markDirty(node);
      return;
    }
    if (inode.is('data')) inode.inlineArea.fill(0);
    inode.mark('data', false);
    const first = new BlockMap(fs, inode).firstBlockAt(source.place);
    if (first === undefined) throw corrupt(`an fsynced node of inode ${inode.ino} has an impossible place`);
    this.restoreAddresses(inode, first, source, 0);
  }

  private restoreAddresses(inode: Inode, first: number, source: Node, word: number): void {
    const { fs } = this;
    const { sb, segments } = fs;
    const map = new BlockMap(fs, inode);
    const leaf = map.leafOf(first, true) as Leaf;
    for (let slot = 0; slot < leaf.count && (word + slot + 1) * WORD.size <= source.bytes.length; slot++) {
      const [old, address] = [leaf.node.word(leaf.word + slot), source.word(word + slot)];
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

  /** A block that was reused within the chain still belongs to its earlier owner. */
  private evict(address: number): void {
    const { fs } = this;
    if (!fs.segments.isValid(address)) return;
    if (fs.segments.types[segmentOf(fs.sb, address)] >= DATA_LOGS)
      throw corrupt(`fsynced data claims the node block ${address}`);
    const held = holderOf(fs, address);
    if (!held) return;
    held.map.store(held.leaf, held.index, ADDRESS.none);
    fs.charge(held.map.inode, -1);
  }
}

/** The slot that a valid data block's summary names, if that still points at it. */
export function holderOf(
  fs: Filesystem,
  address: number,
): { map: BlockMap; leaf: Leaf; index: number } | undefined {
  const { nid, slot } = fs.segments.ownerOf(address);
  const entry = fs.nat.isValidNid(nid) ? fs.nat.get(nid) : undefined;
  if (!entry || entry.address === ADDRESS.none) return undefined;
  const map = new BlockMap(fs, fs.inode(entry.ino));
  const place = (fs.dirtyNodes.get(nid) ?? new Node(fs.disk.read(entry.address))).place;
  const first = nid === entry.ino ? 0 : map.firstBlockAt(place);
  const leaf = first === undefined ? undefined : map.leafOf(first);
  const isHolder = leaf && slot < leaf.count && leaf.node.word(leaf.word + slot) === address;
  return isHolder ? { map, leaf, index: leaf.first + slot } : undefined;
}

/** Frees the files that were deleted while open, then rolls forward. Returns the fsync records applied. */
export function recover(fs: Filesystem, chain: ChainLink[]): ChainLink[] {
  fs.enforcesSpace = false;
  for (const ino of fs.checkpoint.orphans.splice(0)) releaseInode(fs, fs.inode(ino));
  const records = new RollForward(fs).run(chain);
  fs.enforcesSpace = true;
  return records;
}
