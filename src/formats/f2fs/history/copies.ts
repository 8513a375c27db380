// Finds every copy of every node, and the order in which the logs wrote them.
//
// A node's footer has the checkpoint version and the address of its log's next block. Following those addresses
// gives stretches of a log from which no node is lost; those that a change of segment parted are joined again.

import { isFilled } from '../../../base/bytes.js';
import { DATA_LOGS, LOG, NODE_FLAG, SEGMENT } from '../layout.js';
import { followsCheckpoint, readChain } from '../read/chain.js';
import { isNode } from '../read/rescue.js';
import { Node } from '../structures/node.js';
import { isInMain, segmentOf } from '../structures/superblock.js';
import type { Filesystem } from '../tree/filesystem.js';

/** A stretch of one log from which no node is lost. */
interface Stretch {
  copies: NodeCopy[];
  /** It goes on to where the log ends now. */
  isOpen: boolean;
}

export interface NodeCopy {
  address: number;
  nid: number;
  ino: number;
  log: number;
  /** The version of the checkpoint that it was written after. */
  epoch: number;
  isFsynced: boolean;
  next: number;
  /** Larger for a later one of the same log. */
  order: number;
  stretch: Stretch;
}

/** A log that jumps is taken for unbroken only if it goes on within this many checkpoints. */
const LONGEST_PAUSE = 3;
const NODE_LOGS = [LOG.hotNode, LOG.warmNode, LOG.coldNode];

function logOf(node: Node): number {
  if (node.isIndirect) return LOG.coldNode;
  return node.footer.flags & NODE_FLAG.cold ? LOG.warmNode : LOG.hotNode;
}

function copyOf(node: Node, address: number): NodeCopy {
  const { nid, ino, flags, checkpointVersion: epoch, next } = node.footer;
  const log = logOf(node);
  const isFsynced = (flags & NODE_FLAG.fsync) !== 0;
  return { address, nid, ino, log, epoch, isFsynced, next, order: 0, stretch: { copies: [], isOpen: false } };
}

/** A file may hold an F2FS image, so a node counts only if a summary or the roll-forward chain knows it. */
function scanNodes(fs: Filesystem): Map<number, NodeCopy> {
  const { sb, disk, segments, checkpoint } = fs;
  const found = new Map<number, NodeCopy>();
  for (const [segment, type] of segments.types.entries()) {
    const first = sb.mainAt + segment * SEGMENT;
    if (type < DATA_LOGS || first >= disk.storedBlocks) continue;
    for (let address = first; address < first + SEGMENT; address++) {
      const { nid } = segments.ownerOf(address);
      const node = nid === 0 ? undefined : new Node(disk.read(address));
      if (node?.nid !== nid || !isNode(node, sb)) continue;
      if (node.footer.checkpointVersion < checkpoint.version || segments.isValid(address))
        found.set(address, copyOf(node, address));
    }
  }
  for (const { address } of readChain(fs)) {
    const node = new Node(disk.read(address));
    if (isNode(node, sb)) found.set(address, copyOf(node, address));
  }
  return found;
}

/** If two nodes name the same next block, the newer is right: the older meant a node that lay there before. */
function followLinks(found: Map<number, NodeCopy>): Stretch[] {
  const before = new Map<NodeCopy, NodeCopy>();
  for (const copy of found.values()) {
    const next = found.get(copy.next);
    if (!next || next === copy || next.log !== copy.log || next.epoch < copy.epoch) continue;
    if (copy.next !== copy.address + 1 && next.epoch - copy.epoch > LONGEST_PAUSE) continue;
    if (copy.epoch > (before.get(next)?.epoch ?? -1)) before.set(next, copy);
  }
  const after = new Map([...before].map(([next, copy]) => [copy, next]));
  return [...found.values()]
    .filter((copy) => !before.has(copy))
    .map((first) => {
      const copies: NodeCopy[] = [];
      for (let copy: NodeCopy | undefined = first; copy; copy = after.get(copy)) copies.push(copy);
      return { copies, isOpen: false };
    });
}

export const lastOf = ({ copies }: Stretch): NodeCopy => copies[copies.length - 1];

/** Whether nothing was ever written after this node, as when recovery moves a log to a new segment. */
function isEndOfLog({ sb, disk, segments }: Filesystem, { address, next, epoch }: NodeCopy): boolean {
  if (!isInMain(sb, next)) return true;
  if (segmentOf(sb, next) !== segmentOf(sb, address)) return false;
  if (segments.ownerOf(next).nid === 0) return true;
  const block = disk.read(next);
  return !isFilled(block, 0) && new Node(block).footer.checkpointVersion < epoch;
}

function joinStretches(fs: Filesystem, stretches: Stretch[], log: number): Stretch[] {
  const joined: Stretch[] = [];
  const pieces = stretches
    .filter(({ copies }) => copies[0].log === log)
    .sort((a, b) => a.copies[0].epoch - b.copies[0].epoch || lastOf(a).epoch - lastOf(b).epoch);
  for (const piece of pieces) {
    const previous = joined.at(-1);
    const pause = previous ? piece.copies[0].epoch - lastOf(previous).epoch : -1;
    if (previous && pause >= 0 && pause <= LONGEST_PAUSE && isEndOfLog(fs, lastOf(previous)))
      for (const copy of piece.copies) previous.copies.push(copy);
    else joined.push(piece);
  }
  const newest = joined.reduce((epoch, each) => Math.max(epoch, lastOf(each).epoch), 0);
  for (const stretch of joined) {
    const last = lastOf(stretch);
    stretch.isOpen =
      last.epoch === newest &&
      (last.next === fs.headAddress(log) || last.epoch === fs.checkpoint.version || isEndOfLog(fs, last));
  }
  return joined;
}

/** Oldest first. */
export function findCopies(fs: Filesystem): NodeCopy[] {
  const linked = followLinks(scanNodes(fs));
  const stretches = NODE_LOGS.flatMap((log) => joinStretches(fs, linked, log));
  for (const stretch of stretches) for (const copy of stretch.copies) copy.stretch = stretch;
  const copies = stretches.flatMap((stretch) => stretch.copies).sort((a, b) => a.epoch - b.epoch);
  for (const [order, copy] of copies.entries()) copy.order = order;
  return copies;
}

/** Whether anything shows that writing went on after the last checkpoint. */
export function wasInterrupted(fs: Filesystem): boolean {
  return NODE_LOGS.some(
    (log) =>
      isInMain(fs.sb, fs.headAddress(log)) &&
      followsCheckpoint(fs, new Node(fs.disk.read(fs.headAddress(log)))),
  );
}
