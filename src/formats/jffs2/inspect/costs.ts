import { sum } from '../../../base/numbers.js';
import { type Costs, firstUses } from '../../../vfs/contract/costs.js';
import type { Model } from '../read/model.js';
import type { Inode } from '../structures/inode.js';
import { type LogNode, padded } from '../structures/nodes.js';

/** A node may come more than once, as when a later write has cut its data in two. */
function* nodesOf(model: Model, inode: Inode): Generator<LogNode | undefined> {
  yield inode.latest;
  for (const { value } of inode.fragments.within()) yield value;
  yield* inode.newestEntries();
  for (const xref of inode.newestXrefs()) {
    yield xref;
    if (xref.live) yield model.xattrData.get(xref.xid)?.node;
  }
}

export function costs(model: Model): Costs {
  const isFirstUse = firstUses<LogNode>();
  const costOf = (node?: LogNode): number => (node?.live && isFirstUse(node) ? padded(node.length) : 0);
  return { of: (ino) => sum(nodesOf(model, model.inode(ino)), costOf) };
}
