import { buildAsMtdUtils } from '../../node/mtd-utils/mkfs-jffs2.js';
import { warnOf } from '../support/findings.js';
import { onProgress } from '../support/progress.js';
import { stdout } from '../support/terminal.js';
import { usageError } from './getopt.js';
import { listTree } from './listing.js';
import { defaults, FLAGS, finish, type Request } from './mkfs-jffs2-flags.js';
import type { Tool } from './tool.js';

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
    if (isVerbose) listTree(tree, job.output);
    return warnOf(findings);
  },
};
