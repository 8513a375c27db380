import type { ReadsAhead } from '../contract/inode.js';
import { hasNode } from './nodes.js';
import { sortedChildren, type TreeNode } from './tree.js';

/** Tells the volumes behind a tree that its files will be read in the order of `walkTree`, until the result is called. */
export function readTreeAhead(root: TreeNode): () => void {
  const files = new Map<ReadsAhead, Set<number>>();
  // Most volumes do not read ahead, and then the order is of no use.
  const pending = hasNode(root, ({ origin }) => origin) ? [root] : [];
  for (let node = pending.pop(); node; node = pending.pop()) {
    const { origin, children } = node;
    if (origin) files.set(origin.volume, (files.get(origin.volume) ?? new Set<number>()).add(origin.ino));
    if (children) for (const [, child] of sortedChildren(node).reverse()) pending.push(child);
  }
  const stops = Array.from(files, ([volume, inos]) => volume.readAhead?.([...inos]));
  return () => {
    for (const stop of stops) stop?.();
  };
}
