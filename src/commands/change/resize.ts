import { formatSize } from '../../base/numbers.js';
import { type EditOptions, resizeImage } from '../../node/index.js';
import type { NewSize } from '../../vfs/contract/editor.js';
import { editOptionsOf, requireRoomForReport, withOutputOptions } from '../support/changing.js';
import { EXIT, examples, type Subcommand } from '../support/command.js';
import { sizeValue } from '../support/options.js';
import { stdout } from '../support/terminal.js';

const newSizeValue = (text: string): NewSize => (text === 'min' ? text : sizeValue(text));

export const resize: Subcommand = {
  define: (program) =>
    withOutputOptions(
      program
        .command('resize')
        .description('grow or shrink a file system, keeping its files and settings')
        .argument('<image>')
        .argument(
          '<size>',
          'the new size without OOB bytes, or min for the smallest that works',
          newSizeValue,
        )
        .option('--json', 'print the old and the new size as JSON')
        .addHelpText('after', examples('resize userdata.img 4G', 'resize rootfs.jffs2 min -o small.jffs2')),
    ),

  async run(path: string, size: NewSize, options: EditOptions & { json?: boolean }): Promise<number> {
    requireRoomForReport(options);
    const result = await resizeImage(path, size, editOptionsOf(options));
    const now = `${formatSize(result.size)} (${result.size} bytes)`;
    if (options.json) stdout.json(result);
    else if (result.size === result.oldSize) stdout.line(`the size stays ${now}`);
    else stdout.line(`resized from ${formatSize(result.oldSize)} to ${now}`);
    return EXIT.done;
  },
};
