import { zeros } from '../../../base/bytes.js';
import { corrupt, FlashfsError } from '../../../base/errors.js';
import { alignDown, MAX_U32 } from '../../../base/numbers.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import type { Keyring } from '../../shared/fscrypt/keyring.js';
import { ADDRESS, NODE_FLAG, SEGMENT } from '../layout.js';
import type { Checkpoint } from '../structures/checkpoint.js';
import { Inode } from '../structures/inode.js';
import { Nat } from '../structures/nat.js';
import { Node, writeFooter } from '../structures/node.js';
import { Segments } from '../structures/segments.js';
import { isInMain, type Superblock, sitCapacity } from '../structures/superblock.js';

const CACHED_NODES = 2048;
const SPARE_BLOCKS = 64;

/**
 * A file system as of one checkpoint, with the changes since then in memory. Nothing here writes to the disk,
 * so recovery can run on an image that is only being read.
 */
export class Filesystem {
  disk: Disk;
  sb: Superblock;
  /** Its counts and log heads are kept up to date as things change. */
  checkpoint: Checkpoint;
  nat: Nat;
  readonly dirtyNodes = new Map<number, Node>();
  /** By inode and then block index, the directory blocks that are newer than the disk's. */
  readonly dirtyBlocks = new Map<number, Map<number, Uint8Array>>();
  /** Whether `userBlocks` is a limit. Recovery and repair turn it off, as they only restore what was there. */
  enforcesSpace = true;
  /** Without it, nothing is decrypted. */
  keyring?: Keyring;
  /** Set once `startOver` has put it on a blank disk. */
  isRewritten = false;
  /** Called when the NAT does not lead to a node. It may repair the entry, which is then tried again. */
  onLostNode?: (nid: number, ino: number) => void;
  /** By address, copies of node blocks that a check has read in runs. It must be emptied before anything is written. */
  readonly blocksReadAhead = new Map<number, Uint8Array>();
  private readonly cleanNodes = new Map<number, Node>();
  private readonly spareBlocks: Uint8Array[] = [];
  private loadedSegments?: Segments;

  constructor(disk: Disk, sb: Superblock, checkpoint: Checkpoint) {
    this.disk = disk;
    this.sb = sb;
    this.checkpoint = checkpoint;
    this.nat = new Nat(disk, sb, checkpoint);
  }

  /** Loaded on first use, since reading files does not need the SIT. */
  get segments(): Segments {
    this.loadedSegments ??= new Segments(this.disk, this.sb, this.checkpoint);
    return this.loadedSegments;
  }

  /** Becomes an empty file system of another layout. Nothing may be dirty. */
  startOver(disk: Disk, sb: Superblock, checkpoint: Checkpoint): void {
    this.disk = disk;
    this.sb = sb;
    this.checkpoint = checkpoint;
    this.nat = new Nat(disk, sb, checkpoint);
    this.loadedSegments = undefined;
    this.cleanNodes.clear();
    this.isRewritten = true;
  }

  /**
   * For the read-only layout, which has no SSA: makes the main area as large as the SIT allows. The stored superblock
   * stays as it is, so the volume has to be rewritten once anything has changed.
   */
  extendMainArea(): void {
    const { sb, segments } = this;
    const addressable = Math.floor((MAX_U32 - sb.mainAt) / SEGMENT);
    sb.mainSegments = alignDown(Math.min(sitCapacity(sb), addressable), sb.segmentsPerSection);
    sb.sectionCount = sb.mainSegments / sb.segmentsPerSection;
    sb.mainEnd = sb.mainAt + sb.mainSegments * SEGMENT;
    segments.extendTo(sb.mainSegments);
    this.checkpoint.userBlocks = sb.mainSegments * SEGMENT;
    this.disk = this.disk.withGeometry({ blockSize: sb.blockSize, blockCount: sb.mainEnd });
  }

  /** The next block of a log. */
  headAddress(log: number): number {
    const { segment, offset } = this.checkpoint.heads[log];
    return this.sb.mainAt + segment * SEGMENT + offset;
  }

  /** Throws `corrupt` unless the NAT and the footer agree that it is this node. */
  node(nid: number, ino: number, nodeOffset: number): Node {
    const known = this.dirtyNodes.get(nid) ?? this.cleanNodes.get(nid);
    const node = known ?? this.load(nid, ino);
    if (node.ino !== ino || node.nodeOffset !== nodeOffset)
      throw corrupt(`node ${nid} belongs elsewhere, according to its footer`);
    if (known) return node;
    if (node.isInode) {
      const fault = nodeOffset === 0 ? new Inode(node, this.sb).fault() : 'is used as another node';
      if (fault) throw corrupt(`inode ${ino} ${fault}`);
    }
    this.cleanNodes.set(nid, node);
    return node;
  }

  inode(ino: number): Inode {
    return new Inode(this.node(ino, ino, 0), this.sb);
  }

  markDirty(node: Node): void {
    if (this.dirtyNodes.get(node.nid) === node) return;
    this.dirtyNodes.set(node.nid, node);
    this.cleanNodes.delete(node.nid);
  }

  markWritten(node: Node): void {
    this.dirtyNodes.delete(node.nid);
    this.cleanNodes.set(node.nid, node);
  }

  /**
   * Limits the cache. Call it only between operations, or a node that is being changed could be loaded a
   * second time.
   */
  trimCache(): void {
    if (this.cleanNodes.size > CACHED_NODES) this.cleanNodes.clear();
  }

  /**
   * Once the cache has `SPARE_BLOCKS` nodes, empties it and reuses its buffers, since allocating one costs more than
   * reading a node into it. The caller must be sure that no clean node but `kept` is still in use, nor any of its
   * bytes. Only a check or a build can be.
   */
  recycleCache(kept?: Node): void {
    if (this.cleanNodes.size < SPARE_BLOCKS) return;
    for (const node of this.cleanNodes.values())
      if (node !== kept && this.spareBlocks.length < SPARE_BLOCKS) this.spareBlocks.push(node.bytes);
    this.cleanNodes.clear();
  }

  requireSpace(blocks: number): void {
    const { validBlocks, userBlocks } = this.checkpoint;
    if (this.enforcesSpace && validBlocks + blocks > userBlocks) {
      throw new FlashfsError(
        'no-space',
        'the image is full; delete something, or rebuild it with a larger --size',
      );
    }
  }

  /** Counts blocks that an inode gains or loses. */
  charge(inode: Inode | undefined, blocks: number): void {
    if (blocks > 0) this.requireSpace(blocks);
    this.checkpoint.validBlocks += blocks;
    if (!inode) return;
    inode.set({ blocks: Math.max(1, inode.get('blocks') + blocks) });
    this.markDirty(inode.node);
  }

  /** A new node of the inode `owner`. Without an owner, the node is itself a new inode. */
  createNode(owner: Inode | undefined, nodeOffset: number, isCold: boolean, nid = this.nat.findFree()): Node {
    this.charge(owner, 1);
    const ino = owner?.ino ?? nid;
    const bytes = this.takeBlock().fill(0);
    const flags = nodeOffset * 2 ** NODE_FLAG.offsetShift + (isCold ? NODE_FLAG.cold : 0);
    writeFooter(bytes, { nid, ino, flags });
    const node = new Node(bytes);
    this.nat.set(nid, { version: this.nat.get(nid).version, ino, address: ADDRESS.reserved });
    this.checkpoint.validNodes++;
    if (!owner) this.checkpoint.validInodes++;
    this.markDirty(node);
    return node;
  }

  freeNode(owner: Inode | undefined, node: Node): void {
    this.releaseBlock(this.nat.get(node.nid).address);
    this.nat.release(node.nid);
    this.charge(owner, -1);
    this.checkpoint.validNodes--;
    if (node.isInode) this.checkpoint.validInodes--;
    this.dirtyNodes.delete(node.nid);
    this.cleanNodes.delete(node.nid);
  }

  releaseBlock(address: number): void {
    if (isInMain(this.sb, address)) this.segments.invalidate(address);
  }

  /** A buffer of one block, which may hold old bytes. */
  private takeBlock(): Uint8Array {
    return this.spareBlocks.pop() ?? zeros(this.sb.blockSize);
  }

  private load(nid: number, ino: number): Node {
    if (!this.nat.isValidNid(nid)) throw corrupt(`node id ${nid} is out of range`);
    let node = this.readNode(nid);
    if (!node && this.onLostNode) {
      this.onLostNode(nid, ino);
      node = this.readNode(nid);
    }
    if (node) return node;
    throw corrupt(
      isInMain(this.sb, this.nat.get(nid).address)
        ? `the footer of node ${nid} disagrees with the NAT`
        : `the NAT has no valid address for node ${nid}`,
    );
  }

  /** The node as it is stored, unchecked but for its footer and not cached. */
  readNode(nid: number): Node | undefined {
    const { address, ino } = this.nat.get(nid);
    if (!isInMain(this.sb, address)) return undefined;
    const bytes = this.takeBlock();
    bytes.set(this.blocksReadAhead.get(address) ?? this.disk.peek(address));
    const node = new Node(bytes);
    return node.nid === nid && node.ino === ino ? node : undefined;
  }
}
