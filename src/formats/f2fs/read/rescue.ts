// Finds the nodes of a file system that has lost its checkpoints or its NAT, by their own footers.

import { isFilled } from '../../../base/bytes.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import { addTo } from '../../shared/groups.js';
import { DATA_LOGS, INO, SEGMENT } from '../layout.js';
import { Inode } from '../structures/inode.js';
import { Node } from '../structures/node.js';
import { readSummary, summarizesNodes } from '../structures/summary.js';
import { isInMain, type Superblock } from '../structures/superblock.js';
import type { Filesystem } from '../tree/filesystem.js';

interface NodeCopy {
  ino: number;
  address: number;
  /** The version of the last checkpoint before it was written. */
  version: number;
}

interface Candidate extends NodeCopy {
  nid: number;
  /** It may be the content of a file that itself holds an F2FS image. */
  mayBeData: boolean;
}

/** Whether a block looks like a node. Nodes have no magic number, so this asks whether the footer is possible. */
export function isNode(node: Node, sb: Superblock): boolean {
  const { nid, ino, next } = node.footer;
  if (
    Math.min(nid, ino) < INO.root ||
    Math.max(nid, ino) >= sb.nidCount ||
    node.isInode !== (node.nodeOffset === 0)
  )
    return false;
  return (
    (next === 0 || next === sb.mainEnd || isInMain(sb, next)) &&
    (!node.isInode || !new Inode(node, sb).fault())
  );
}

/** Whether the SSA says that the segment holds data. */
function isKnownData(disk: Disk, sb: Superblock, segment: number): boolean {
  const summary = readSummary(disk, sb, segment);
  return summary !== undefined && !summarizesNodes(summary) && !isFilled(summary, 0);
}

/** Every block that looks like a node, in the order of their addresses, and by address the `next` of its footer. */
function scanForNodes(disk: Disk, sb: Superblock): { candidates: Candidate[]; nextOf: Map<number, number> } {
  const candidates: Candidate[] = [];
  const nextOf = new Map<number, number>();
  for (let segment = 0; segment < sb.mainSegments; segment++) {
    const first = sb.mainAt + segment * SEGMENT;
    if (first >= disk.storedBlocks) break;
    if (isFilled(disk.peek(first, 2), 0)) continue;
    // An open segment still has the summary of its earlier use, so the summary alone rules nothing out.
    const isDataSegment = isKnownData(disk, sb, segment);
    for (let address = first; address < first + SEGMENT; address++) {
      const node = new Node(disk.peek(address));
      if (!isNode(node, sb)) continue;
      const { nid, ino, checkpointVersion: version, next } = node.footer;
      nextOf.set(address, next);
      candidates.push({ nid, ino, address, version, mayBeData: isDataSegment && next !== address + 1 });
    }
  }
  return { candidates, nextOf };
}

/** Whether a log went on from one block to the other. The footers of a damaged image can form a loop. */
function leadsTo(nextOf: Map<number, number>, from: number, to: number): boolean {
  let address: number | undefined = from;
  for (let steps = 0; address !== undefined && steps <= nextOf.size; steps++) {
    if (address === to) return true;
    address = nextOf.get(address);
  }
  return false;
}

/**
 * By nid, the newest copy of each node.
 *
 * Nodes are never overwritten in place, so the main area holds many copies of each. Of two copies, we prefer:
 * 1. the one that cannot be a file's data;
 * 2. the one that was written after the later checkpoint;
 * 3. the one at the higher address, unless the footers show that the log passed it first and then wrapped around.
 */
export function findNodes(disk: Disk, sb: Superblock): Map<number, NodeCopy> {
  const { candidates, nextOf } = scanForNodes(disk, sb);
  const isNewer = (higher: Candidate, lower: Candidate): boolean => {
    if (higher.mayBeData !== lower.mayBeData) return lower.mayBeData;
    if (higher.version !== lower.version) return higher.version > lower.version;
    return higher.address - lower.address < SEGMENT || !leadsTo(nextOf, higher.address, lower.address);
  };
  const newest = new Map<number, Candidate>();
  for (const candidate of candidates) {
    const best = newest.get(candidate.nid);
    if (!best || isNewer(candidate, best)) newest.set(candidate.nid, candidate);
  }
  return newest;
}

/** By nid, the nodes in blocks that the SIT marks as valid. That leaves out old and deleted copies. */
function findValidNodes({ disk, sb, segments }: Filesystem): Map<number, NodeCopy[]> {
  const found = new Map<number, NodeCopy[]>();
  for (const [segment, count] of segments.counts.entries()) {
    const first = sb.mainAt + segment * SEGMENT;
    if (count === 0 || segments.types[segment] < DATA_LOGS || first >= disk.storedBlocks) continue;
    for (let address = first; address < first + SEGMENT; address++) {
      const node = segments.isValid(address) ? new Node(disk.peek(address)) : undefined;
      if (!node || !isNode(node, sb)) continue;
      const { nid, ino, checkpointVersion: version } = node.footer;
      addTo(found, nid, { ino, address, version });
    }
  }
  return found;
}

/**
 * Runs `work`. If it needs a node whose NAT entry is damaged, and the SIT has just one copy of it, the entry
 * is repaired.
 */
export function withNatRepair<Result>(
  fs: Filesystem,
  work: () => Result,
  onRepaired?: (nid: number) => void,
): Result {
  let valid: Map<number, NodeCopy[]> | undefined;
  fs.onLostNode = (nid, ino) => {
    valid ??= findValidNodes(fs);
    const copies = valid.get(nid)?.filter((copy) => copy.ino === ino && fs.segments.isValid(copy.address));
    if (copies?.length !== 1) return;
    fs.nat.set(nid, { ...fs.nat.get(nid), ino, address: copies[0].address });
    onRepaired?.(nid);
  };
  try {
    return work();
  } finally {
    fs.onLostNode = undefined;
  }
}
