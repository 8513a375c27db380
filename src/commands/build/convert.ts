import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { formatSize, plural } from '../../base/numbers.js';
import { CONVERT_OPTIONS } from '../../engine/nand/convert.js';
import { isStandardOutput } from '../../node/image/output.js';
import { type ConvertOptions, convertImage } from '../../node/index.js';
import { examples, type Subcommand } from '../support/command.js';
import { warnOf } from '../support/findings.js';
import { optionFor } from '../support/options.js';
import { onProgress } from '../support/progress.js';
import { say, stderr, stdout } from '../support/terminal.js';

export const convert: Subcommand = {
  define(program) {
    const command = program
      .command('convert')
      .description("correct a NAND dump's pages, and write them in another layout")
      .argument('<image>')
      .argument('<output>', 'the file to write, or - for standard output')
      .requiredOption(
        '--to <scheme|file|data>',
        "the layout to write, as --ecc takes it; 'data' drops the OOB",
      )
      .option('--json', 'print the result as JSON');
    for (const spec of CONVERT_OPTIONS) command.addOption(optionFor(spec));
    return command.addHelpText(
      'after',
      examples(
        'convert dump.bin data.bin --to data',
        'convert dump.bin other-board.bin --to omap-bch8',
        'convert rootfs.ubi factory.bin --to gpmi --page-size 2k --oob-size 64',
      ),
    );
  },

  async run(
    image: string,
    output: string,
    { json, ...options }: ConvertOptions & { json?: boolean },
  ): Promise<number> {
    if (isStandardOutput(output) && (json || stdout.isTerminal))
      throw new FlashfsError(
        'usage',
        'the output - means standard output, so redirect it to a pipe or file, and leave out --json',
      );
    const result = await convertImage(image, output, { ...options, onProgress });
    if (json) stdout.json({ image: output, ...result });
    else if (stderr.isTerminal) {
      const corrected = `${plural(result.correctedBits, 'bit')} corrected`;
      say(
        `wrote ${escapeControls(output)}: ${formatSize(result.size)}, ${result.from} to ${result.to}, ${corrected}`,
      );
    }
    return warnOf(result.findings);
  },
};
