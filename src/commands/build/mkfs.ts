import { FlashfsError, hasCode } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { formatSize, plural } from '../../base/numbers.js';
import { BUILDABLE } from '../../engine/registry.js';
import { isStandardOutput } from '../../node/image/output.js';
import { type BuildOptions, buildImage } from '../../node/index.js';
import { examples, type Subcommand } from '../support/command.js';
import { warnOf } from '../support/findings.js';
import { keyOption } from '../support/key-option.js';
import {
  excludeOption,
  filesValue,
  numberValue,
  ownerValue,
  withAndroidFiles,
  withLengthAlias,
  withSelectingOptions,
} from '../support/options.js';
import { onProgress } from '../support/progress.js';
import { say, stderr, stdout } from '../support/terminal.js';
import { withLayoutOptions } from './mkfs-help.js';

function pointToDu(error: unknown): never {
  if (!hasCode(error, 'no-space')) throw error;
  const advice = "To see what takes the space, build a larger image and run 'flashfs du' on it";
  throw new FlashfsError(error.code, `${error.message}. ${advice}`, { cause: error });
}

export const mkfs: Subcommand = {
  define(program) {
    const command = program
      .command('mkfs')
      .description('build an image from a folder, a tar or cpio archive, or another image')
      .usage('-t <type> [options] [source] <image>')
      .argument(
        '<source>',
        'a folder, tar, cpio or image, or - for standard input; leave it out for an empty file system',
      )
      .argument('[image]', 'the file to write, or - for standard output')
      .option('-t, --type <type>', BUILDABLE.map(({ name }) => name).join(', '))
      .option('--like <image>', 'take type, size, geometry, compression and features from this image')
      .addOption(excludeOption())
      .option('--owner <uid:gid>', 'give every file this owner', ownerValue)
      .option(
        '--devtable <file>',
        'device nodes, owners and modes, in the makedevs format; repeatable',
        filesValue,
      );
    withAndroidFiles(command)
      .option('-j, --jobs <n>', 'how many threads may compress; this does not affect the image', numberValue)
      .option('--xattrs', "copy a folder's xattrs too; those of an archive or image are always copied")
      .option('--no-xattrs', 'leave xattrs out')
      .option('--reproducible', 'produce the same bytes on every machine and Node version')
      .option(
        '--block-map <file>',
        "also write a list of each file's blocks to this file, for Android's build (f2fs)",
      )
      .option('--json', 'print the result as JSON');
    withSelectingOptions(command).addOption(keyOption());
    return withLayoutOptions(command).addHelpText(
      'after',
      examples(
        'mkfs -t jffs2 rootfs rootfs.jffs2',
        'mkfs --like dump.bin rootfs.tar repacked.bin',
        'mkfs -t jffs2 --page-size 2k --oob-size 64 --erase-size 128k --size 32M rootfs nand.bin',
      ),
    );
  },

  async run(
    first: string,
    second: string | undefined,
    all: BuildOptions & { json?: boolean },
  ): Promise<number> {
    const { json, ...options } = withLengthAlias(all);
    const [source, image] = second === undefined ? [undefined, first] : [first, second];
    if (isStandardOutput(image) && (json || stdout.isTerminal)) {
      throw new FlashfsError(
        'usage',
        'the image - means standard output, so redirect it to a pipe or file, and leave out --json',
      );
    }
    if (json && options.blockMap === '-')
      throw new FlashfsError('usage', '--block-map - and --json would both write to standard output');
    const result = await buildImage(image, { ...options, source, onProgress }).catch(pointToDu);
    if (json) stdout.json({ image, ...result });
    else if (stderr.isTerminal) {
      say(
        `wrote ${escapeControls(image)}: ${formatSize(result.size)}, ${plural(result.entries, 'entry', 'entries')}`,
      );
    }
    return warnOf(result.findings);
  },
};
