// What a copy of a tree must say about encrypted files.

import type { Report } from '../contract/finding.js';
import { hasNode } from './nodes.js';
import { type TreeNode, walkTree } from './tree.js';

/**
 * Takes the files and symlinks whose key is missing out of the tree, and reports each. Directories stay, under the
 * names that Linux shows.
 */
export function dropLocked(root: TreeNode, report: Report): void {
  if (!hasNode(root, ({ encrypted }) => encrypted)) return;
  for (const { path, name, node, parent } of walkTree(root)) {
    if (!node.encrypted) continue;
    if (node.type !== 'dir') {
      parent?.children?.delete(name);
      const message = 'skipped: it is encrypted, and its key was not given';
      report({ code: 'no-key', severity: 'error', message, paths: [path] });
    } else if (!parent?.encrypted) {
      const message = 'it is encrypted, so without its --key the names in it are not the real ones';
      report({ code: 'no-key', severity: 'warning', message, paths: [path] });
    }
  }
}

/** For a new image, which never has encrypted files. */
export function reportDecrypted(root: TreeNode, report: Report): void {
  if (!hasNode(root, ({ decrypted }) => decrypted)) return;
  const tops = [...walkTree(root)].filter(({ node, parent }) => node.decrypted && !parent?.decrypted);
  const message = 'it was encrypted, and the new image holds it as plain text';
  report({ code: 'encryption-dropped', severity: 'warning', message, paths: tops.map(({ path }) => path) });
}
