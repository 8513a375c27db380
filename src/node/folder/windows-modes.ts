// Windows has no Unix modes. Node makes some up, in which no folder can be entered and anyone may write to anything.
import type { ByteString } from '../../base/names.js';
import type { Report } from '../../vfs/contract/finding.js';
import { nodesOf } from '../../vfs/tree/nodes.js';
import type { TreeNode } from '../../vfs/tree/tree.js';

/** Gives a tree that was read on Windows the usual modes, and its symlinks the separator that Linux knows. */
export function assumeUnixModes(root: TreeNode, report: Report): void {
  for (const node of nodesOf(root)) {
    node.mode = node.type === 'dir' ? 0o755 : 0o644;
    if (node.target === undefined) continue;
    node.mode = 0o777;
    node.target = node.target.replaceAll('\\', '/') as ByteString;
  }
  const message =
    'Windows has no Unix modes, so folders are taken to have 755 and files 644; a tar archive or a device table can make a file executable';
  report({ code: 'modes-assumed', severity: 'warning', message });
}
