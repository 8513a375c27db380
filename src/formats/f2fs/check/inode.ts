import { unlessCorrupt } from '../../../base/errors.js';
import type { Problem } from '../../shared/problem.js';
import { cappedLosses } from '../../shared/read-budget.js';
import { ADDRESS } from '../layout.js';
import { readContent, storedTarget, TARGET_HOLDS_NUL } from '../read/content.js';
import { addressFault } from '../structures/address.js';
import type { Inode } from '../structures/inode.js';
import type { Node } from '../structures/node.js';
import { isInMain } from '../structures/superblock.js';
import {
  addressAt,
  addressesOf,
  BlockMap,
  type Leaf,
  skipHoles,
  startsCluster,
  type Visitor,
} from '../tree/block-map.js';
import { clusterAddressFault, clusterFault, storedIn } from '../tree/cluster.js';
import { findKey } from '../tree/encryption.js';
import type { Filesystem } from '../tree/filesystem.js';
import { isMalformed, readXattrs, writeXattrs, xattrNode } from '../tree/xattr.js';
import type { Claims } from './claims.js';
import { rulesFor } from './flags.js';

interface Fault {
  code: string;
  reason: string;
}

/** Something that a repair gives up, other than a known range of a file. */
export type Loss = Pick<Problem, 'message' | 'ino' | 'name'>;

/** The part of the audit that the check of one inode reads and adds to. */
export interface InodeAudit {
  readonly fs: Filesystem;
  readonly isRepairing: boolean;
  readonly claims: Claims;
  readonly losses: Loss[];
  readonly inodesMissingBlocks: Set<number>;
  note(problem: Problem): void;
  /** In a repair, sets these fields and marks the inode dirty. Otherwise it does nothing. */
  change(inode: Inode, changes: Parameters<Inode['set']>[0]): void;
}

/** Checks one inode's nodes, addresses and counts, and claims its blocks. */
class InodeCheck {
  private readonly audit: InodeAudit;
  private readonly inode: Inode;
  private readonly map: BlockMap;
  private noteLoss?: (problem: Problem) => void;
  private blocks = 0;
  private savedBlocks = 0;
  /** How many addresses agree with the inode's cached extent. */
  private extentBlocks = 0;

  constructor(audit: InodeAudit, inode: Inode) {
    this.audit = audit;
    this.inode = inode;
    this.checkFlags();
    this.map = new BlockMap(audit.fs, inode);
  }

  run(): void {
    const { audit, inode, map } = this;
    this.claimNode(inode.node);
    this.checkXattrs();
    if (inode.hasBlocks || map.hasNodes) this.checkMap();
    this.checkCounts();
    this.checkExtent();
    if (inode.type === 'symlink' && !inode.advises('encrypted')) this.checkTarget();
    audit.claims.blocks += this.blocks;
  }

  /** A repair keeps the target that Linux follows, which ends at the NUL. */
  private checkTarget(): void {
    const { audit, inode } = this;
    // The check of the map has reported what cannot be read.
    const content = readContent(audit.fs, inode, () => undefined);
    const length = storedTarget(audit.fs, inode, content).indexOf(0);
    if (length < 0) return;
    this.report('bad-inode', TARGET_HOLDS_NUL);
    audit.losses.push({ ino: inode.ino, message: "the end of the symlink's target is lost" });
    audit.change(inode, { size: length });
  }

  private checkMap(): void {
    const { audit, map } = this;
    const visitor: Visitor = {
      node: (node) => this.claimNode(node),
      broken: ({ parent, word, first, span }, reason) => {
        this.lose('bad-node', reason, first, span);
        if (!audit.isRepairing) return;
        parent.setWord(word, 0);
        audit.fs.markDirty(parent);
      },
    };
    for (const leaf of map.leaves(visitor)) {
      this.checkLeaf(leaf);
      this.compareExtent(leaf);
      audit.fs.trimCache();
    }
  }

  /** This comes first, since correcting a flag can change how the addresses are read. */
  private checkFlags(): void {
    const { audit, inode } = this;
    if (inode.failsChecksum && !audit.fs.dirtyNodes.has(inode.ino)) {
      this.report('inode-checksum', `inode ${inode.ino} fails its checksum`);
      audit.change(inode, {});
    }
    for (const { fault, isBroken, mend } of rulesFor(inode)) {
      if (!isBroken(inode, audit.fs)) continue;
      this.report('bad-inode', `inode ${inode.ino} ${fault}`);
      audit.change(inode, {});
      if (audit.isRepairing) mend(inode, audit.fs);
    }
  }

  private problem(code: string, message: string): Problem {
    const { ino } = this.inode;
    const { address } = this.audit.fs.nat.get(ino);
    return { code, message, ino, block: isInMain(this.audit.fs.sb, address) ? address : undefined };
  }

  private report(code: string, message: string, more: Partial<Problem> = {}): void {
    this.audit.note({ ...this.problem(code, message), ...more });
  }

  private lose(code: string, reason: string, first: number, count: number): void {
    const { blockSize } = this.audit.fs.sb;
    const start = first * blockSize;
    const end = Math.min(this.inode.get('size'), (first + count) * blockSize);
    const problem = this.problem(code, reason);
    if (end > start) problem.range = { start, end };
    this.noteLoss ??= cappedLosses((each) => this.audit.note(each));
    this.noteLoss(problem);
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
    if (this.audit.isRepairing) {
      fs.nat.set(node.nid, { ...fs.nat.get(node.nid), address: ADDRESS.reserved });
      fs.markDirty(node);
    }
  }

  private checkXattrs(): void {
    const { audit, inode } = this;
    const { fs } = audit;
    const xattrs = unlessCorrupt(
      () => readXattrs(fs, inode),
      (reason) => this.report('bad-xattr', reason),
    );
    if (!xattrs) {
      if (!audit.isRepairing) return;
      audit.losses.push({ ino: inode.ino, message: 'xattrs that could not be read are lost' });
      audit.change(inode, { xattrNid: 0 });
      // Those in the inode itself are kept if they are a whole list.
      if (!unlessCorrupt(() => readXattrs(fs, inode))) inode.inlineXattrs.fill(0);
      this.checkXattrs();
      return;
    }
    if (xattrs.some(isMalformed)) {
      this.report('bad-xattr', `an ACL of inode ${inode.ino} is malformed`);
      audit.losses.push({ ino: inode.ino, message: 'a malformed ACL is lost' });
      if (audit.isRepairing)
        writeXattrs(
          fs,
          inode,
          xattrs.filter((xattr) => !isMalformed(xattr)),
        );
    }
    const node = xattrNode(fs, inode);
    if (node) this.claimNode(node);
  }

  /** Reports these blocks as lost. A repair turns them into a hole. */
  private drop({ code, reason }: Fault, leaf: Leaf, slot: number, count: number): void {
    this.lose(code, reason, leaf.first + slot, count);
    for (let each = slot; this.audit.isRepairing && each < slot + count; each++)
      this.map.store(leaf, leaf.first + each, ADDRESS.none);
  }

  private compareExtent(leaf: Leaf): void {
    const length = this.inode.get('extentLength');
    if (length === 0) return;
    const start = this.inode.get('extentStart');
    const address = this.inode.get('extentAddress');
    const end = Math.min(start + length, leaf.first + leaf.count);
    for (let index = Math.max(start, leaf.first); index < end; index++)
      if (address !== ADDRESS.none && addressAt(leaf, index - leaf.first) === address + index - start)
        this.extentBlocks++;
  }

  /** Claims blocks a run at a time, up to the first address that needs a closer look. Returns its slot. */
  private claimLeadingRuns(leaf: Leaf): number {
    const { node, word } = leaf;
    let slot = 0;
    while (slot < leaf.count) {
      const count = node.countAscending(word + slot, word + leaf.count);
      if (!this.audit.claims.claimRun(addressAt(leaf, slot), count, node.nid, slot)) break;
      this.blocks += count;
      slot += count;
    }
    return slot;
  }

  private checkLeaf(leaf: Leaf): void {
    const { audit, inode } = this;
    const { clusterSize } = inode;
    for (
      let slot = skipHoles(leaf, this.claimLeadingRuns(leaf));
      slot < leaf.count;
      slot = skipHoles(leaf, slot + 1)
    ) {
      const address = addressAt(leaf, slot);
      if (startsCluster(leaf, slot, clusterSize)) {
        this.checkCluster(leaf, slot);
        slot += clusterSize - 1;
      } else if (address === ADDRESS.reserved) this.blocks++;
      else {
        const fault = this.faultOf(address);
        if (fault) this.drop(fault, leaf, slot, 1);
        else if (audit.claims.claim(address, leaf.node.nid, slot)) this.blocks++;
      }
    }
  }

  /** Why the file cannot have this block, if it cannot. */
  private faultOf(address: number): Fault | undefined {
    const { fs, claims } = this.audit;
    const fault = addressFault(fs, address);
    if (fault) return { code: isInMain(fs.sb, address) ? 'bad-data' : 'bad-address', reason: fault };
    if (claims.isAmongNodes(address))
      return { code: 'shared-block', reason: `block ${address} lies in a segment of nodes` };
    if (claims.has(address))
      return { code: 'shared-block', reason: `block ${address} belongs to something else too` };
    return undefined;
  }

  /** A cluster is unpacked only if all its blocks are its own, so no block is unpacked twice. */
  private faultOfCluster(cluster: number[], first: number): Fault | undefined {
    const stored = storedIn(cluster);
    const fault = stored.map((address) => this.faultOf(address)).find((each) => each);
    if (fault) return fault;
    if (new Set(stored).size < stored.length)
      return { code: 'shared-block', reason: 'a compressed cluster has a block twice' };
    const { fs } = this.audit;
    const key = findKey(fs, this.inode);
    // A repair drops a cluster that cannot be unpacked, so the key must be beyond doubt.
    const isReadable = key ? fs.keyring?.isProven(key) : !this.inode.advises('encrypted');
    const reason = isReadable
      ? clusterFault(fs, this.inode, cluster, { key, first })
      : clusterAddressFault(cluster);
    return reason ? { code: 'bad-data', reason } : undefined;
  }

  /** A compressed cluster is kept or lost as a whole. */
  private checkCluster(leaf: Leaf, slot: number): void {
    const { audit, inode } = this;
    const cluster = addressesOf(leaf, slot, inode.clusterSize);
    const fault = this.faultOfCluster(cluster, leaf.first + slot);
    if (fault) this.drop(fault, leaf, slot, cluster.length);
    if (fault && audit.isRepairing) return;
    for (const [n, address] of cluster.entries()) {
      const isClaimed =
        isInMain(audit.fs.sb, address) && audit.claims.claim(address, leaf.node.nid, slot + n);
      if (isClaimed || address === ADDRESS.reserved) this.blocks++;
    }
    if (inode.is('released')) return;
    this.savedBlocks += cluster.length - storedIn(cluster).length;
    this.blocks++;
  }

  private checkCounts(): void {
    const { audit, inode } = this;
    if (inode.get('blocks') !== this.blocks) {
      if (inode.get('blocks') > this.blocks) audit.inodesMissingBlocks.add(inode.ino);
      this.report(
        'block-count',
        `inode ${inode.ino} counts ${inode.get('blocks')} blocks, but has ${this.blocks}`,
      );
      audit.change(inode, { blocks: this.blocks });
    }
    const stated = inode.hasCompressionFields ? inode.extra('savedBlocks') : 0;
    // Once its saved blocks are released, a file's clusters no longer show their number. Linux's upper limit
    // still holds.
    const isExact = inode.clusterSize > 1 && !inode.is('released');
    if (isExact ? stated !== this.savedBlocks : stated >= this.blocks) {
      this.report(
        'block-count',
        `inode ${inode.ino} counts ${inode.extra('savedBlocks')} blocks saved by compression, but has ${this.savedBlocks}`,
      );
      audit.change(inode, {});
      if (audit.isRepairing) inode.setExtra('savedBlocks', this.savedBlocks);
    }
  }

  /** Linux reads a plain file through its cached extent, and opens no inode whose extent ends on an unused block. */
  private isExtentSound(): boolean {
    const { inode } = this;
    const { fs } = this.audit;
    const length = inode.get('extentLength');
    if (length === 0) return true;
    if (inode.type === 'file' && inode.hasBlocks && inode.clusterSize === 1)
      return length === this.extentBlocks;
    const first = inode.get('extentAddress');
    return [first, first + length - 1].every(
      (address) => isInMain(fs.sb, address) && fs.segments.isValid(address),
    );
  }

  private checkExtent(): void {
    const { audit, inode } = this;
    if (this.isExtentSound()) return;
    this.report('bad-extent', `the cached extent of inode ${inode.ino} disagrees with its addresses`);
    audit.change(inode, { extentStart: 0, extentAddress: 0, extentLength: 0 });
  }
}

export function checkInode(audit: InodeAudit, inode: Inode): void {
  new InodeCheck(audit, inode).run();
}
