// Signs that what was opened as one log takes in another partition.
import { alignDown, formatSize } from '../../../base/numbers.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { typeOfMode } from '../../../vfs/contract/inode.js';
import { foreignBlocks, twoFileSystems } from '../../shared/neighbours.js';
import { HEADER, ROOT_INO } from '../layout.js';
import { isFirstRoot } from '../probe/start.js';
import type { Mounted } from '../read/mounted.js';
import { chunkSize, leastEraseSize } from '../structures/geometry.js';
import { endOf, type Item, isAccurate, type Node, trustedHeader } from '../structures/items.js';

/** Each log has one free gap. So a second log shows as another gap, along with inodes that have two histories. */
function findSecondLog({ ring, model }: Mounted): Node | undefined {
  if (ring.strayGaps.length === 0) return undefined;
  // The oldest node of a build comes first, and is the first to be erased.
  const laterRoot = model.root.nodes.find((node) => isFirstRoot(node) && node.at > 0);
  if (laterRoot && model.root.nodes.some(({ at }) => at < laterRoot.at)) return laterRoot;
  for (const { ino, nodes } of model.inodes.values()) {
    const types = nodes.map(({ header }) => typeOfMode(header.mode));
    const other = nodes.find((_, index) => types[index] && types[0] && types[index] !== types[0]);
    if (other && ino !== ROOT_INO) return other;
  }
  return undefined;
}

/** The first stretch of garbage that fills a block, and is too long to be a broken node. */
function findForeignData({ ring, geometry }: Mounted): { at: number; length: number } | undefined {
  const eraseSize = leastEraseSize(geometry);
  const longestNode = HEADER.size + chunkSize(geometry.eraseSize);
  let first: Item | undefined;
  let ownEnd = 0;
  for (const item of ring.items.toSorted((a, b) => a.at - b.at)) {
    if (isAccurate(item) || trustedHeader(item)) {
      first = undefined;
      ownEnd = endOf(item);
    } else if (item.kind === 'erased' && item.length >= eraseSize) first = undefined;
    else if (item.kind === 'damage') {
      first ??= item;
      const length = endOf(item) - first.at;
      const lastBlock = alignDown(endOf(item) - 1, eraseSize);
      if (length > longestNode && lastBlock >= ownEnd) return { at: first.at, length };
    }
  }
  return undefined;
}

export function checkNeighbours(mounted: Mounted): Finding[] {
  const findings: Finding[] = [];
  const second = findSecondLog(mounted);
  if (second) {
    const message = `inode ${second.header.ino} has two histories and the free space is split, so the tree may be a mix of two file systems`;
    findings.push(twoFileSystems(message, second.at));
  }
  const foreign = findForeignData(mounted);
  if (foreign) {
    const message = `${formatSize(foreign.length)} or more hold no node; these blocks may be destroyed, or belong to another partition`;
    findings.push(foreignBlocks(message, foreign.at));
  }
  return findings;
}
