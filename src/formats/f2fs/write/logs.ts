import { FlashfsError } from '../../../base/errors.js';
import { ADDRESS, DATA_LOGS, isNodeLog, LOG, NODE_FLAG, SEGMENT } from '../layout.js';
import { crcMarkOf, followsCheckpoint } from '../read/chain.js';
import { Inode } from '../structures/inode.js';
import { Node, writeFooter } from '../structures/node.js';
import type { Owner } from '../structures/summary.js';
import { has } from '../structures/superblock.js';
import type { BlockMap, Leaf } from '../tree/block-map.js';
import type { Filesystem } from '../tree/filesystem.js';

/** A used segment is worth reusing only if it has this many gaps. */
const MIN_GAPS = 32;

/**
 * Allocates blocks from the six logs: hot, warm and cold, for data and for nodes.
 *
 * No block is updated in place. The new copy goes to the head of the log for its kind, so that blocks with a similar
 * life share a segment, and the old copy becomes invalid. A full log moves on to a free section. When only the
 * reserve is left, it fills the gaps in a used segment instead (SSR), which spares a garbage collection.
 *
 * A head always points at a block that may be written. Linux requires that of a checkpoint, and a node's footer needs
 * the address of the next block when it is written.
 */
export class Logs {
  /** Whether a log has changed segment since the collector last checked the reserve. */
  hasAdvanced = false;
  /** Segments that are being emptied. */
  readonly victims = new Set<number>();
  private readonly fs: Filesystem;
  private readonly isReadOnly: boolean;
  private readonly isNewDevice: boolean;

  constructor(fs: Filesystem, isNewDevice = false) {
    this.isNewDevice = isNewDevice;
    this.fs = fs;
    this.isReadOnly = has(fs.sb, 'ro');
  }

  /** The logs in use; the read-only layout has one for data and one for nodes. */
  get active(): number[] {
    return this.isReadOnly ? [LOG.hotData, LOG.hotNode] : Object.values(LOG);
  }

  isOpen(segment: number): boolean {
    return this.fs.checkpoint.heads.some((head) => head.segment === segment);
  }

  segmentsOf(section: number): number[] {
    const { segmentsPerSection } = this.fs.sb;
    return Array.from({ length: segmentsPerSection }, (_, n) => section * segmentsPerSection + n);
  }

  isFreeSection(section: number): boolean {
    const { segments, sb } = this.fs;
    for (
      let segment = section * sb.segmentsPerSection;
      segment < (section + 1) * sb.segmentsPerSection;
      segment++
    ) {
      if (!segments.isFree(segment) || this.isOpen(segment)) return false;
    }
    return true;
  }

  /** Stops counting at `most`. */
  countFreeSections(most: number = Number.POSITIVE_INFINITY): number {
    let count = 0;
    for (let section = 0; section < this.fs.sb.sectionCount && count < most; section++)
      count += Number(this.isFreeSection(section));
    return count;
  }

  get reservedSections(): number {
    return Math.ceil(this.fs.checkpoint.reservedSegments / this.fs.sb.segmentsPerSection);
  }

  /** Writes a file's block, and frees the block that it replaces. The caller has already counted it. */
  writeData(
    map: BlockMap,
    leaf: Leaf,
    index: number,
    bytes: Uint8Array,
    log = this.dataLogOf(map.inode),
  ): void {
    const { fs } = this;
    const { nid } = leaf.node;
    const old = leaf.node.word(leaf.word + index - leaf.first);
    const address = this.allocate(log, { nid, version: fs.nat.get(nid).version, slot: index - leaf.first });
    fs.disk.write(address, bytes);
    fs.releaseBlock(old);
    map.store(leaf, index, address);
  }

  /** Writes whole blocks into slots that are holes, as many at once as follow each other in the log. */
  fillHoles(map: BlockMap, leaf: Leaf, index: number, bytes: Uint8Array): void {
    const { fs } = this;
    const { blockSize } = fs.sb;
    const { nid } = leaf.node;
    const log = this.dataLogOf(map.inode);
    const { version } = fs.nat.get(nid);
    for (let done = 0; done * blockSize < bytes.length; ) {
      const { segment, offset } = fs.checkpoint.heads[log];
      const most = Math.min(bytes.length / blockSize - done, SEGMENT - offset);
      const count = 1 + fs.segments.countWritable(segment, offset + 1, most - 1);
      fs.disk.write(fs.headAddress(log), bytes.subarray(done * blockSize, (done + count) * blockSize));
      const address = this.allocate(log, { nid, version, slot: index + done - leaf.first }, count);
      map.store(leaf, index + done, address, count);
      done += count;
    }
  }

  /** Each node names the next block of its log, which is how roll-forward follows them. */
  writeNode(node: Node, marks = 0): void {
    const { fs } = this;
    const entry = fs.nat.get(node.nid);
    const kept = (node.flags & ~(NODE_FLAG.fsync | NODE_FLAG.dentry)) >>> 0;
    const log = this.nodeLogOf(node);
    const address = this.allocate(log, { nid: node.nid, version: 0, slot: 0 });
    writeFooter(node.bytes, {
      flags: kept + marks,
      checkpointVersion: fs.checkpoint.version,
      checkpointCrc: crcMarkOf(fs.checkpoint),
      next: fs.headAddress(log),
    });
    const inode = node.isInode && has(fs.sb, 'inode_checksum') ? new Inode(node, fs.sb) : undefined;
    const checksum = inode?.computeChecksum();
    if (checksum !== undefined) inode?.setExtra('checksum', checksum);
    if (log === LOG.warmNode && !this.isNewDevice) this.endChainAt(fs.headAddress(log));
    fs.disk.write(address, node.bytes);
    if (entry.address !== ADDRESS.reserved) fs.releaseBlock(entry.address);
    fs.nat.set(node.nid, { version: entry.version, ino: entry.ino, address });
    fs.markWritten(node);
  }

  /** Moves a log on: within its section, to a free one, or when those run low into the gaps of a used segment. */
  advance(log: number): void {
    const { fs } = this;
    const { sb, segments, checkpoint } = fs;
    const head = checkpoint.heads[log];
    const next = head.segment + 1;
    const staysInSection =
      !head.reusing &&
      next % sb.segmentsPerSection !== 0 &&
      segments.isFree(next) &&
      !this.isOpen(next) &&
      !this.victims.has(next);
    const fresh = staysInSection ? next : this.findFreeSegment(head.segment);
    const { reservedSections } = this;
    const isLow = !staysInSection && this.countFreeSections(reservedSections + 1) <= reservedSections;
    const reused = isLow ? this.findSsrSegment(log, fresh === undefined ? 1 : MIN_GAPS) : undefined;
    const segment = reused ?? fresh;
    if (segment === undefined)
      throw new FlashfsError(
        'no-space',
        'the image has no free segment left; rebuild it with a larger --size',
      );
    if (log < DATA_LOGS && !this.isNewDevice) segments.clearGapSummaries(segment);
    segments.assign(segment, log);
    checkpoint.heads[log] = {
      segment,
      offset: this.firstWritable(segment, 0),
      reusing: reused !== undefined,
    };
    this.hasAdvanced = true;
  }

  /**
   * After a power cut, the block ahead of the log can hold a node with this checkpoint's version that was never
   * recovered. Clear it, or roll-forward would follow our chain on to it.
   */
  private endChainAt(address: number): void {
    const { fs } = this;
    if (!followsCheckpoint(fs, new Node(fs.disk.peek(address)))) return;
    fs.disk.write(address, new Uint8Array(fs.sb.blockSize));
    fs.disk.flush();
  }

  /** Linux gives the footer's cold flag to all nodes but a directory's. */
  nodeLogOf(node: Node): number {
    if (this.isReadOnly) return LOG.hotNode;
    if (node.isIndirect) return LOG.coldNode;
    return node.flags & NODE_FLAG.cold ? LOG.warmNode : LOG.hotNode;
  }

  dataLogOf(inode: Inode): number {
    if (this.isReadOnly || inode.type === 'dir' || inode.advises('hot')) return LOG.hotData;
    return inode.advises('cold') || inode.clusterSize > 1 ? LOG.coldData : LOG.warmData;
  }

  /** Takes the block at the head of a log, and returns its address. Any further ones must be writable too. */
  allocate(log: number, owner: Owner, count = 1): number {
    const { fs } = this;
    const head = fs.checkpoint.heads[log];
    const address = fs.headAddress(log);
    fs.segments.validate(address, owner, count);
    head.offset = this.firstWritable(head.segment, head.offset + count);
    if (head.offset === SEGMENT) this.advance(log);
    return address;
  }

  private firstWritable(segment: number, from: number): number {
    let offset = from;
    while (offset < SEGMENT && !this.fs.segments.isWritable(segment, offset)) offset++;
    return offset;
  }

  private findFreeSegment(after: number): number | undefined {
    const { sectionCount, segmentsPerSection } = this.fs.sb;
    const start = Math.floor(after / segmentsPerSection) + 1;
    for (let step = 0; step < sectionCount; step++) {
      const section = (start + step) % sectionCount;
      if (this.isFreeSection(section)) return section * segmentsPerSection;
    }
    return undefined;
  }

  /** The used segment of the same kind, data or nodes, with the most blocks that can be written. */
  private findSsrSegment(log: number, leastGaps: number): number | undefined {
    const { segments } = this.fs;
    let best: number | undefined;
    let most = leastGaps - 1;
    for (const [segment, count] of segments.counts.entries()) {
      const isSameKind = isNodeLog(segments.types[segment]) === isNodeLog(log);
      if (
        count === 0 ||
        SEGMENT - count <= most ||
        !isSameKind ||
        this.isOpen(segment) ||
        this.victims.has(segment)
      )
        continue;
      let gaps = 0;
      for (let offset = 0; offset < SEGMENT; offset++) gaps += Number(segments.isWritable(segment, offset));
      if (gaps > most) {
        best = segment;
        most = gaps;
      }
    }
    return best;
  }
}
