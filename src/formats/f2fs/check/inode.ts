import { hasCode } from '../../../base/errors.js';
import type { Problem } from '../../../vfs/problem.js';
import {
  addressAt,
  addressesOf,
  BlockMap,
  isUnwritten,
  type Leaf,
  skipHoles,
  type Visitor,
} from '../block-map.js';
import { unpackCluster } from '../cluster.js';
import type { Inode } from '../inode.js';
import { ADDRESS } from '../layout.js';
import type { Node } from '../node.js';
import { isInMain } from '../superblock.js';
import { readXattrs, xattrNode } from '../xattr.js';
import type { Audit } from './audit.js';

/** Checks one inode's nodes, addresses and counts, and claims its blocks. */
class InodeCheck {
  private readonly audit: Audit;
  private readonly inode: Inode;
  private readonly map: BlockMap;
  private blocks = 0;
  private savedBlocks = 0;
  /** How many addresses agree with the inode's cached extent. */
  private extentBlocks = 0;

  constructor(audit: Audit, inode: Inode) {
    this.audit = audit;
    this.inode = inode;
    this.map = new BlockMap(audit.fs, inode);
  }

  run(): void {
    const { audit, inode, map } = this;
    if (inode.failsChecksum && !audit.fs.dirtyNodes.has(inode.ino)) {
      this.report('inode-checksum', `inode ${inode.ino} fails its checksum`);
      audit.change(inode, {});
    }
    this.claimNode(inode.node);
    this.checkXattrs();
    const visitor: Visitor = {
      node: (node) => this.claimNode(node),
      broken: ({ parent, word, first, span }, reason) => {
        this.lose('bad-node', reason, first, span);
        if (!audit.mends) return;
        parent.setWord(word, 0);
        audit.fs.markDirty(parent);
      },
    };
    for (const leaf of map.leaves(visitor)) {
      this.checkLeaf(leaf);
      this.compareExtent(leaf);
      audit.fs.trimCache();
    }
    this.checkCounts();
    audit.claims.blocks += this.blocks;
  }

  private report(code: string, message: string, more: Partial<Problem> = {}): void {
    const { ino } = this.inode;
    const { address } = this.audit.fs.nat.get(ino);
    this.audit.problems.push({
      code,
      message,
      ino,
      block: isInMain(this.audit.fs.sb, address) ? address : undefined,
      ...more,
    });
  }

  private lose(code: string, reason: string, first: number, count: number): void {
    const { blockSize } = this.audit.fs.sb;
    const end = Math.min(this.inode.get('size'), (first + count) * blockSize);
    this.report(code, reason, {
      range: end > first * blockSize ? { start: first * blockSize, end } : undefined,
    });
  }

  private claimNode(node: Node): void {
    const { claims, fs } = this.audit;
    const { address } = fs.nat.get(node.nid);
    this.blocks++;
    claims.nids.add(node.nid);
    if (!isInMain(fs.sb, address) || claims.claim(address, node.nid)) return;
    this.report('shared-block', `node ${node.nid} lies in a block that a file's data claims too`, {
      block: address,
    });
    if (this.audit.mends) {
      fs.nat.set(node.nid, { ...fs.nat.get(node.nid), address: ADDRESS.reserved });
      fs.markDirty(node);
    }
  }

  private checkXattrs(): void {
    const { audit, inode } = this;
    try {
      readXattrs(audit.fs, inode);
      const node = xattrNode(audit.fs, inode);
      if (node) this.claimNode(node);
    } catch (error) {
      if (!hasCode(error, 'corrupt')) throw error;
      this.report('bad-xattr', error.message);
      audit.change(inode, { xattrNid: 0 });
      if (audit.mends) inode.inlineXattrs.fill(0);
    }
  }

  /** Why the compressed cluster with these addresses cannot be read, if it cannot. */
  private clusterFault(addresses: number[]): string | undefined {
    try {
      if (!this.inode.advises('encrypted')) unpackCluster(this.audit.fs, this.inode, addresses);
      return undefined;
    } catch (error) {
      if (!hasCode(error, 'corrupt', 'unsupported')) throw error;
      return error.message;
    }
  }

  private drop(code: string, reason: string, leaf: Leaf, slot: number, count: number): void {
    this.lose(code, reason, leaf.first + slot, count);
    for (let each = slot; this.audit.mends && each < slot + count; each++)
      this.map.store(leaf, leaf.first + each, ADDRESS.none);
  }

  private compareExtent(leaf: Leaf): void {
    const length = this.inode.get('extentLength');
    if (length === 0) return;
    const [start, address] = [this.inode.get('extentStart'), this.inode.get('extentAddress')];
    const end = Math.min(start + length, leaf.first + leaf.count);
    for (let index = Math.max(start, leaf.first); index < end; index++)
      if (address !== ADDRESS.none && addressAt(leaf, index - leaf.first) === address + index - start)
        this.extentBlocks++;
  }

  private checkLeaf(leaf: Leaf): void {
    const { audit, inode } = this;
    const { clusterSize } = inode;
    for (let slot = skipHoles(leaf, 0); slot < leaf.count; slot = skipHoles(leaf, slot + 1)) {
      const address = addressAt(leaf, slot);
      if (address === ADDRESS.compressed && clusterSize > 1 && slot % clusterSize === 0) {
        const cluster = addressesOf(leaf, slot, clusterSize);
        const fault = this.clusterFault(cluster);
        if (fault) this.drop('bad-data', fault, leaf, slot, clusterSize);
        if ((fault && audit.mends) || inode.is('released')) continue;
        this.savedBlocks += 1 + cluster.filter(isUnwritten).length;
        this.blocks++;
      } else if (address === ADDRESS.reserved) this.blocks++;
      else if (!isInMain(audit.fs.sb, address))
        this.drop('bad-address', `the address ${address} lies outside the main area`, leaf, slot, 1);
      else if (audit.claims.claim(address, leaf.node.nid, slot)) this.blocks++;
      else this.drop('shared-block', `block ${address} belongs to something else too`, leaf, slot, 1);
    }
  }

  private checkCounts(): void {
    const { audit, inode } = this;
    if (inode.get('blocks') !== this.blocks) {
      this.report(
        'block-count',
        `inode ${inode.ino} counts ${inode.get('blocks')} blocks, and has ${this.blocks}`,
      );
      audit.change(inode, { blocks: this.blocks });
    }
    if (inode.clusterSize > 1 && !inode.is('released') && inode.extra('savedBlocks') !== this.savedBlocks) {
      this.report(
        'block-count',
        `inode ${inode.ino} counts ${inode.extra('savedBlocks')} blocks saved by compression, and has ${this.savedBlocks}`,
      );
      audit.change(inode, {});
      if (audit.mends) inode.setExtra('savedBlocks', this.savedBlocks);
    }
    // Linux reads through the cached extent without looking at the tree.
    const length = inode.get('extentLength');
    if (
      length === 0 ||
      length === this.extentBlocks ||
      inode.type !== 'file' ||
      !inode.hasBlocks ||
      inode.clusterSize > 1
    )
      return;
    this.report('bad-extent', `the cached extent of inode ${inode.ino} disagrees with its addresses`);
    audit.change(inode, { extentStart: 0, extentAddress: 0, extentLength: 0 });
  }
}

export function checkInode(audit: Audit, inode: Inode): void {
  new InodeCheck(audit, inode).run();
}
