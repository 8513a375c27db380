// What a repair gives up for good, as findings.
import type { ByteString } from '../../../../base/names.js';
import { plural, type Range, sum } from '../../../../base/numbers.js';
import type { Finding } from '../../../../vfs/contract/finding.js';
import { IgnoredBlocks } from '../../check/ignored-blocks.js';
import type { Inspection } from '../../check/inspection.js';
import { foreignBlocks } from '../../check/neighbours.js';
import { missingRanges } from '../../check/tree.js';
import type { Block } from '../../structures/block.js';
import type { Damage, Item, LogNode } from '../../structures/nodes.js';

export function dataLost(message: string, paths?: ByteString[], ranges?: Range[]): Finding {
  return { code: 'data-lost', severity: 'warning', message, paths, ranges, repaired: true };
}

/** The nodes in a block that would have counted, had they been readable. */
function unreadNodes({ hidden, items }: Block): LogNode[] {
  return items.flatMap((item) => {
    if (item.marked) return [];
    if (hidden) return item.kind === 'inode' ? [item] : [];
    const node = item.kind === 'damage' && !item.torn ? item.suspect : undefined;
    // An inode that has lost its entry is rescued, and not lost.
    return node && node.kind !== 'dirent' ? [node] : [];
  });
}

function isUnidentified(item: Item): item is Damage {
  if (item.kind !== 'damage' || item.marked || item.torn) return false;
  return item.type === undefined && !item.suspect && !item.flipped;
}

/** What erasing these blocks destroys, apart from the gaps in files, which are reported as they are filled. */
export function lossesIn(inspection: Inspection, blocks: Block[]): Finding[] {
  const losses: Finding[] = [];
  for (const node of blocks.flatMap(unreadNodes)) {
    const { paths, ranges } = inspection.impactOf(node);
    const inode = node.kind === 'inode' ? inspection.model.inodes.get(node.ino) : undefined;
    if (paths.length === 0 || (node.kind === 'inode' && !inode?.alive)) continue;
    const gaps = inode && ranges ? missingRanges(inode) : [];
    const isInGap = ({ start, end }: Range): boolean =>
      gaps.some((gap) => gap.start <= start && end <= gap.end);
    if (ranges?.every(isInGap)) continue;
    const message = 'a node that could not be read is erased, so the change that it held is lost';
    losses.push(dataLost(message, paths, ranges));
  }
  const ignored = new IgnoredBlocks(inspection);
  for (const block of blocks.filter(({ hidden }) => hidden)) {
    const paths = ignored.lossIn(block);
    if (paths)
      losses.push(
        dataLost(
          'a block whose start was blank is erased completely, and the files that only it held are lost',
          paths,
        ),
      );
  }
  // What an interrupted erase has left was meant to go, so it is no loss.
  const foreign = new Set(foreignBlocks(inspection.mounted));
  const unidentified = blocks
    .filter((block) => !block.hidden || foreign.has(block))
    .flatMap(({ items }) => items.filter(isUnidentified));
  if (unidentified.length > 0) {
    const size = plural(
      sum(unidentified, ({ length }) => length),
      'unreadable byte',
    );
    losses.push(dataLost(`${size} are erased, and whatever they held is lost`));
  }
  return losses;
}
