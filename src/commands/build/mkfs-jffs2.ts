import type { Command } from 'commander';
import { printable } from '../../base/names.js';
import { buildAsMtdUtils } from '../../node/mtd-utils.js';
import { type TreeNode, walkTree } from '../../vfs/tree/tree.js';
import { EXIT, examples, type Subcommand } from '../support/command.js';
import { warnOf } from '../support/findings.js';
import { onProgress } from '../support/progress.js';
import { type Stream, stderr, stdout, warn } from '../support/terminal.js';
import { synopsis, usageError } from './getopt.js';
import { FLAGS, parseFlags, type Request } from './mtd-utils-flags.js';

const DESCRIPTION = "build a JFFS2 image, with the flags of mtd-utils' tool";

function help(): string {
  const width = Math.max(...FLAGS.map((flag) => synopsis(flag).length));
  return [
    `Usage: flashfs mkfs.jffs2 [options]\n\n${DESCRIPTION}\n\nOptions:`,
    ...FLAGS.map((flag) => `  ${synopsis(flag).padEnd(width)}  ${flag.help}`),
    examples('mkfs.jffs2 -d rootfs -o rootfs.jffs2 -e 128KiB -n -l --pad'),
    '',
  ].join('\n');
}

function show({ show: what, compressors }: Request, command: Command): void {
  if (what === 'help') stdout.write(help());
  else if (what === 'version') stdout.line(`${command.parent?.version()}`);
  else {
    for (const { name, priority, isEnabled } of compressors)
      stdout.line(`${name.padStart(10)} priority:${priority} ${isEnabled ? 'enabled' : 'disabled'}`);
  }
}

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

export const mkfsJffs2: Subcommand = {
  define: (program) =>
    program
      .command('mkfs.jffs2')
      .description(DESCRIPTION)
      .argument('[flags...]')
      .helpOption(false)
      .allowUnknownOption()
      .configureHelp({ formatHelp: help }),

  async run(args: string[], _: object, command: Command): Promise<number> {
    const request = parseFlags(args);
    if (request.show) {
      show(request, command);
      return EXIT.done;
    }
    const { job, warnings, isVerbose } = request;
    const isPiped = job.output === '-';
    if (isPiped && stdout.isTerminal)
      throw usageError('the image would go to the terminal; give -o FILE, or see --help');
    for (const warning of warnings) warn(warning);
    const { tree, findings } = await buildAsMtdUtils(job, onProgress);
    if (isVerbose) list(tree, isPiped || job.output === '/dev/stdout' ? stderr : stdout);
    return warnOf(findings);
  },
};
