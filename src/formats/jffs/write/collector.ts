// Garbage collection: empties the oldest block and erases it.
//
// No other block may be erased. A deletion or truncation is a node like any other, and it must stay on flash for as
// long as an older node that it cancels. Erasing strictly in log order guarantees that.
//
// For each node that starts in the block, what is still needed of it is appended as a new version: its live data, the
// file's name, or its attributes. The new node overwrites the file with the same bytes, so a power cut at any
// point changes nothing. The erase itself can be cut too, and may then take a deletion and spare what it cancels. So
// the cancelled nodes are marked void first.
import { FlashfsError } from '../../../base/errors.js';
import { formatSize, MAX_U32, MIB, type Range, sum } from '../../../base/numbers.js';
import type { Mounted } from '../read/mounted.js';
import { readSpan } from '../read/read.js';
import { chunkSize, deletionReserve } from '../structures/geometry.js';
import type { Inode } from '../structures/inode.js';
import { contentLength, isAccurate, type Node } from '../structures/items.js';
import { type Appender, overwrite } from './appender.js';
import type { Log } from './log.js';

/** A file that is moved whole has its holes written out, and an unpadded image would grow by all of them. */
const MAX_HOLE_BYTES = 16 * MIB;

export class Collector {
  private readonly mounted: Mounted;
  private readonly log: Log;
  private readonly appender: Appender;

  constructor(mounted: Mounted, log: Log, appender: Appender) {
    this.mounted = mounted;
    this.log = log;
    this.appender = appender;
  }

  /** Returns how many bytes it copied. */
  collectBlock(): number {
    const { ring, model } = this.mounted;
    this.log.leaveHeadBlock();
    const nodes = this.log.headItems().filter(isAccurate);
    const before = ring.length;
    for (const node of nodes) this.copyWhatIsNeeded(node);
    const moved = ring.length - before;
    for (const node of nodes) this.voidCancelled(node);
    this.log.eraseHead();
    const erased = new Set(nodes);
    for (const inode of new Set(nodes.map(({ header }) => model.inode(header.ino)))) inode.forget(erased);
    return moved;
  }

  private copyWhatIsNeeded(node: Node): void {
    const inode = this.mounted.model.inode(node.header.ino);
    if (inode.isDeleted) return;
    if (inode.needsWholeRewrite) this.rewriteWhole(inode);
    if (node.liveBytes > 0) this.rewrite(inode, this.withNeighbours(inode, liveSpan(inode, node)));
    // Linux can cut a file off inside a hole, and then its size rests on nodes that hold none of its bytes.
    if (inode.pieces.end < inode.size) this.appender.append(inode, this.appender.resize(inode, inode.size));
    if (inode.needs(node)) this.appender.append(inode, {});
  }

  /** Takes in the pieces that follow, as far as they fit the same node and there is space to spare. */
  private withNeighbours(inode: Inode, { start, end }: Range): Range {
    const { eraseSize } = this.mounted.geometry;
    if (this.log.free < deletionReserve(eraseSize) - chunkSize(eraseSize)) return { start, end };
    const room = this.appender.dataRoom(inode.name);
    const limit = start + Math.ceil((end - start) / room) * room;
    let reach = end;
    for (const piece of inode.pieces.within(end)) {
      if (piece.start > reach || piece.end > limit) break;
      reach = piece.end;
    }
    return { start, end: reach };
  }

  private rewrite(inode: Inode, { start, end }: Range): void {
    const room = this.appender.dataRoom(inode.name);
    for (let at = start; at < end; at += room) {
      const data = readSpan(this.mounted.flash, inode, at, Math.min(end, at + room));
      this.appender.append(inode, overwrite(inode, at, data));
    }
  }

  /** Copies the whole file, so that it reads the same whichever of its older nodes are left. */
  private rewriteWhole(inode: Inode): void {
    const size = Math.min(inode.size, MAX_U32);
    const holes = size - sum(inode.pieces.within(0, size), ({ start, end }) => end - start);
    if (holes > MAX_HOLE_BYTES) {
      const reason = `inode ${inode.ino} can only be moved whole, and has ${formatSize(holes)} of holes`;
      throw new FlashfsError('limit', `${reason}; extract the image and build a new one`);
    }
    this.rewrite(inode, { start: 0, end: size });
    const end = this.appender.resize(inode, size);
    this.appender.append(inode, { ...end, rsize: MAX_U32 - (end.offset ?? 0) });
    inode.needsWholeRewrite = false;
  }

  /** Marks void the older nodes that this deletion, rename or truncation cancels. */
  private voidCancelled(node: Node): void {
    const { model } = this.mounted;
    const own = model.inode(node.header.ino);
    const cancelled = node.victim === undefined ? [] : [model.inode(node.victim)];
    if (node.deletes) cancelled.push(own);
    for (const { nodes } of cancelled.filter(({ isDeleted }) => isDeleted))
      for (const older of nodes) if (!older.deletes) this.log.voidItem(older);
    if (!own.isDeleted && node.header.rsize > contentLength(node))
      for (const older of own.nodes.slice(0, own.nodes.indexOf(node))) this.log.voidItem(older);
  }
}

/** From the first to the last byte that the node still supplies. */
function liveSpan(inode: Inode, node: Node): Range {
  const { offset, dsize } = node.header;
  const own = [...inode.pieces.within(offset, offset + dsize)].filter(({ value }) => value.node === node);
  return { start: own[0].start, end: own[own.length - 1].end };
}
