// For passes that need neither paths nor an order. They cost a tenth of `walkTree`, which sorts and joins names.
import type { TreeNode } from './tree.js';

/** Every node once, however many names it has. */
export function nodesOf(root: TreeNode): Set<TreeNode> {
  const nodes = new Set([root]);
  for (const { children } of nodes) if (children) for (const child of children.values()) nodes.add(child);
  return nodes;
}

export function hasNode(root: TreeNode, test: (node: TreeNode) => unknown): boolean {
  const pending = [root];
  for (let node = pending.pop(); node; node = pending.pop()) {
    if (test(node)) return true;
    if (node.children) for (const child of node.children.values()) pending.push(child);
  }
  return false;
}
