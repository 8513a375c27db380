import { printable } from '../../base/names.js';
import { buildAsMtdUtils } from '../../node/mtd-utils/mkfs-jffs2.js';
import { type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { warnOf } from '../support/findings.js';
import { onProgress } from '../support/progress.js';
import { type Stream, stderr, stdout } from '../support/terminal.js';
import { usageError } from './getopt.js';
import { defaults, FLAGS, finish, type Request } from './mkfs-jffs2-flags.js';
import type { Tool } from './tool.js';

function list(tree: TreeNode, stream: Stream): void {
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

export const mkfsJffs2: Tool<Request> = {
  name: 'mkfs.jffs2',
  description: "build a JFFS2 image, with the flags of mtd-utils' tool",
  example: '-d rootfs -o rootfs.jffs2 -e 128KiB -n -l --pad',
  flags: FLAGS,
  defaults,
  finish,

  async run({ job, isVerbose }: Request): Promise<number> {
    const isPiped = job.output === '-';
    if (isPiped && stdout.isTerminal)
      throw usageError('the image would go to the terminal; give -o FILE, or see --help');
    const { tree, findings } = await buildAsMtdUtils(job, onProgress);
    if (isVerbose) list(tree, isPiped || job.output === '/dev/stdout' ? stderr : stdout);
    return warnOf(findings);
  },
};
