import { printable } from '../../base/names.js';
import { isStandardOutput } from '../../node/image/output.js';
import { type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { stderr, stdout } from '../support/terminal.js';

/** What `--verbose` shows of the image that went to `output`. */
export function listTree(tree: TreeNode, output: string): void {
  const stream = isStandardOutput(output) ? stderr : stdout;
  for (const { path, node } of walkTree(tree)) {
    const { type, mode, uid, gid, size, device, target } = node;
    const amount = device ? `${device.major},${device.minor}` : `${size}`;
    const columns = [
      type.padEnd(7),
      mode.toString(8).padStart(4, '0'),
      amount.padStart(10),
      `${uid}:${gid}`.padEnd(11),
    ];
    stream.line(`${columns.join(' ')} ${printable(path)}${target ? ` -> ${printable(target)}` : ''}`);
  }
}
