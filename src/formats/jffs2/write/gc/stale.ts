// Dead nodes that a driver can take for live ones, unless they are marked obsolete or erased.
//
// A kernel without summary support assumes on NOR that every dead node is marked. So it drops a deletion entry without
// looking for what that cancels, and deletes a name by marking only its newest entry: either way an older entry counts
// again at the next mount. U-Boot, unless it is built to sort them, applies a file's nodes in flash order.

import { findUnnamed } from '../../check/orphans.js';
import { inodeFault } from '../../check/tree.js';
import type { Model } from '../../read/model.js';
import type { Block } from '../../structures/block.js';
import type { InodeNode, Item } from '../../structures/nodes.js';

function liesAfterItsReplacement(model: Model, node: InodeNode): boolean {
  const inode = model.inodes.get(node.ino);
  if (!inode?.alive || node.dsize === 0) return false;
  return [...inode.fragments.within(node.start, node.start + node.dsize)].some(
    ({ value }) => value.version > node.version && value.offset < node.offset,
  );
}

function misleads(model: Model, item: Item): boolean {
  if (item.live || item.marked) return false;
  if (item.kind === 'dirent') return item.ino !== 0;
  return item.kind === 'inode' && liesAfterItsReplacement(model, item);
}

export function blocksWithStaleNodes(model: Model): Block[] {
  // Once its entries are erased, a deleted file can look like one that a power cut or damage left without a name.
  const { neverLinked, lost } = findUnnamed(model);
  const unnamed = new Set(lost.filter((inode) => !inodeFault(inode)).map(({ ino }) => ino));
  if (neverLinked) unnamed.add(neverLinked.ino);
  const isStale = (item: Item): boolean =>
    misleads(model, item) || (item.kind === 'inode' && !item.marked && unnamed.has(item.ino));
  return model.blocks.filter((block) => !block.bad && !block.hidden && block.items.some(isStale));
}
