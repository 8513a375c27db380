// Finds the nodes of a file system that has lost its checkpoints or its NAT, by their own footers.

import { isFilled } from '../../../base/bytes.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import { DATA_LOGS, INO, SEGMENT } from '../layout.js';
import { Inode } from '../structures/inode.js';
import { Node } from '../structures/node.js';
import { readSummary, summarizesNodes } from '../structures/summary.js';
import { isInMain, type Superblock } from '../structures/superblock.js';
import type { Filesystem } from '../tree/filesystem.js';

interface NodeCopy {
  ino: number;
  address: number;
  /** Of the checkpoint that it was written after. */
  version: number;
}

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

/** A file may hold an F2FS image, whose nodes must not pass for ours. */
function isKnownData(disk: Disk, sb: Superblock, segment: number): boolean {
  const summary = readSummary(disk, sb, segment);
  return summary !== undefined && !summarizesNodes(summary) && !isFilled(summary, 0);
}

/** By nid, the newest copy: the one after the latest checkpoint, and of those the furthest along its log. */
export function findNodes(disk: Disk, sb: Superblock): Map<number, NodeCopy> {
  const found = new Map<number, NodeCopy & { stale: boolean }>();
  const followers = new Map<number, number>();
  const leadsTo = (from: number, to: number): boolean => {
    for (
      let at: number | undefined = from, steps = 0;
      at !== undefined && steps <= followers.size;
      at = followers.get(at), steps++
    ) {
      if (at === to) return true;
    }
    return false;
  };
  const sightings: (NodeCopy & { nid: number; stale: boolean })[] = [];
  for (let segment = 0; segment < sb.mainSegments; segment++) {
    const first = sb.mainAt + segment * SEGMENT;
    if (first >= disk.storedBlocks) break;
    if (isFilled(disk.peek(first, 2), 0)) continue;
    // The summary of a segment that was still open is that of its earlier use, so it only breaks ties.
    const stale = isKnownData(disk, sb, segment);
    for (let address = first; address < first + SEGMENT; address++) {
      const node = new Node(disk.peek(address));
      if (!isNode(node, sb)) continue;
      const { nid, ino, checkpointVersion: version, next } = node.footer;
      followers.set(address, next);
      sightings.push({ nid, ino, address, version, stale: stale && next !== address + 1 });
    }
  }
  for (const sighting of sightings) {
    const rival = found.get(sighting.nid);
    const order = rival
      ? Number(rival.stale) - Number(sighting.stale) || sighting.version - rival.version
      : 1;
    const isSameSegment = rival && sighting.address - rival.address < SEGMENT;
    if (order > 0 || (order === 0 && rival && (isSameSegment || !leadsTo(sighting.address, rival.address))))
      found.set(sighting.nid, sighting);
  }
  return found;
}

/** By nid, the nodes in blocks that the SIT has as valid, which no old or deleted copy is. */
function findValidNodes({ disk, sb, segments }: Filesystem): Map<number, NodeCopy[]> {
  const found = new Map<number, NodeCopy[]>();
  for (const [segment, count] of segments.counts.entries()) {
    const first = sb.mainAt + segment * SEGMENT;
    if (count === 0 || segments.types[segment] < DATA_LOGS || first >= disk.storedBlocks) continue;
    for (let address = first; address < first + SEGMENT; address++) {
      const node = segments.isValid(address) ? new Node(disk.peek(address)) : undefined;
      if (!node || !isNode(node, sb)) continue;
      const { nid, ino, checkpointVersion: version } = node.footer;
      if (!found.has(nid)) found.set(nid, []);
      found.get(nid)?.push({ ino, address, version });
    }
  }
  return found;
}

/** During `work`, a node whose NAT entry alone is damaged is found again, so that its file is not lost. */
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
