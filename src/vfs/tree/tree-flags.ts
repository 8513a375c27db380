// What becomes of inode flags and project IDs when a tree moves from one place to another.

import type { ByteString } from '../../base/names.js';
import type { Report } from '../contract/finding.js';
import type { Limits } from '../contract/limits.js';
import { inheritedFlags } from '../posix/inherit.js';
import type { InodeFlag } from '../posix/inode-flags.js';
import { hasNode, nodesOf } from './nodes.js';
import { type TreeNode, walkTree } from './tree.js';

export type FlagLimits = Pick<Limits, 'flags' | 'projects'>;

/** On a file, `compress` only says how the bytes are stored. On a directory it rules the files to come. */
export function flagsThatMatter({ type, flags = [] }: TreeNode): readonly InodeFlag[] {
  return type === 'dir' ? flags : flags.filter((flag) => flag !== 'compress');
}

const hasSettings = (tree: TreeNode): boolean => hasNode(tree, ({ flags, project }) => flags ?? project);

/** Names, with one warning for each kind, what the tree has and `kept` does not. */
export function reportDroppedFlags(tree: TreeNode, kept: FlagLimits, reason: string, report: Report): void {
  if (!hasSettings(tree)) return;
  const pathsByFlag = new Map<InodeFlag, ByteString[]>();
  const inProjects: ByteString[] = [];
  for (const { path, node } of walkTree(tree)) {
    if (node.project && !kept.projects) inProjects.push(path);
    for (const flag of flagsThatMatter(node)) {
      if (kept.flags?.includes(flag)) continue;
      const paths = pathsByFlag.get(flag) ?? [];
      pathsByFlag.set(flag, paths);
      paths.push(path);
    }
  }
  for (const [flag, paths] of pathsByFlag) {
    const why = flag === 'verity' ? 'flashfs does not copy fs-verity hash trees' : reason;
    const message = `the flag '${flag}' is dropped: ${why}`;
    report({ code: 'flag-dropped', severity: 'warning', message, paths });
  }
  if (inProjects.length > 0) {
    const message = `the project ID is dropped: ${reason}`;
    report({ code: 'project-dropped', severity: 'warning', message, paths: inProjects });
  }
}

/** Takes from the tree what `kept` does not have, and says so. */
export function dropFlags(tree: TreeNode, kept: FlagLimits, reason: string, report: Report): void {
  if (!hasSettings(tree)) return;
  reportDroppedFlags(tree, kept, reason, report);
  for (const node of nodesOf(tree)) {
    node.flags &&= node.flags.filter((flag) => kept.flags?.includes(flag));
    if (!kept.projects) node.project = undefined;
  }
}

/**
 * Gives a tree that cannot have flags, such as a folder, those of the image that it was unpacked from.
 * An entry takes the flags and project of the same path in `model`. One that `model` lacks inherits
 * from its directory, as it would have in Linux.
 */
export function adoptFlags(tree: TreeNode, model: TreeNode): void {
  const originals = new Map<TreeNode, TreeNode>();
  for (const { name, node, parent } of walkTree(tree)) {
    const original = parent ? originals.get(parent)?.children?.get(name) : model;
    if (original?.type === node.type) {
      originals.set(node, original);
      node.flags = original.flags;
      node.project = original.project;
      node.compression = original.compression;
    } else if (parent?.flags && !originals.has(node)) {
      inherit(node, parent);
    }
  }
}

function inherit(node: TreeNode, parent: TreeNode): void {
  if (parent.flags?.includes('project-inherit')) node.project = parent.project;
  node.flags = inheritedFlags(parent.flags ?? [], node.type);
  if (node.type === 'dir' || node.type === 'file') node.compression = parent.compression || undefined;
}
