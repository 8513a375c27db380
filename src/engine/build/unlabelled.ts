// `tar -r` and `cp` add files without an SELinux label to a labelled tree, and a device then denies all use of them.
import type { Report } from '../../vfs/contract/finding.js';
import { hasNode } from '../../vfs/tree/nodes.js';
import { type TreeEntry, type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { reportEntries } from '../metadata/assign.js';
import { SELINUX } from '../metadata/security-xattrs.js';

const isLabelled = ({ xattrs }: TreeNode): boolean => xattrs.has(SELINUX);

/** The entries that have no label though their directory has one. */
export function unlabelledIn(tree: TreeNode): TreeEntry[] {
  if (!hasNode(tree, isLabelled)) return [];
  return [...walkTree(tree)].filter(({ node, parent }) => parent && isLabelled(parent) && !isLabelled(node));
}

/** Warns of those of the entries that no rule has labelled since. */
export function reportUnlabelled(entries: TreeEntry[], report: Report): void {
  const paths = entries.filter(({ node }) => !isLabelled(node)).map(({ path }) => path);
  const what = 'got no SELinux label, though the directory has one; give --file-contexts';
  reportEntries(report, 'label-missing', paths, what);
}
