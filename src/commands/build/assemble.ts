import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { formatSize, plural } from '../../base/numbers.js';
import { CHIP_OPTIONS } from '../../engine/assemble/assemble.js';
import { isStandardOutput } from '../../node/image/output.js';
import { requireSeparate } from '../../node/image/overwrite.js';
import { type AssembleOptions, assembleChip } from '../../node/index.js';
import { examples, type Subcommand } from '../support/command.js';
import { warnOf } from '../support/findings.js';
import { optionFor, tableValue } from '../support/options.js';
import { say, stderr, stdout } from '../support/terminal.js';

interface Options extends Omit<AssembleOptions, 'parts'> {
  base?: string;
  mtdparts?: string;
  output: string;
  json?: boolean;
}

function partsOf(words: string[]): Record<string, string> {
  const parts = new Map<string, string>();
  for (const word of words) {
    const [, name, file] = /^([^=]+)=(.+)$/s.exec(word) ?? [];
    if (name === undefined) throw new FlashfsError('usage', `'${escapeControls(word)}' is not NAME=FILE`);
    if (parts.has(name))
      throw new FlashfsError('usage', `partition '${escapeControls(name)}' is given twice`);
    parts.set(name, file);
  }
  return Object.fromEntries(parts);
}

export const assemble: Subcommand = {
  define(program) {
    const command = program
      .command('assemble')
      .description('build a whole chip from parts, or replace partitions of one')
      .argument('<name=file...>', "a partition's name or number, and the file to write into it")
      .requiredOption('-o, --output <file>', 'the chip to write, or - for standard output')
      .option('--base <image>', 'start from this dump, and replace only the given partitions')
      .option(
        '--mtdparts <text|file>',
        'the partition table; with --base, needed only if the dump has no table',
      )
      .option('--json', 'print the result as JSON');
    for (const spec of CHIP_OPTIONS) command.addOption(optionFor(spec).helpGroup('The chip:'));
    return command.addHelpText(
      'after',
      examples(
        "assemble --mtdparts 'spi0.0:256k(boot),-(rootfs)' --size 8M boot=u-boot.bin rootfs=rootfs.jffs2 -o chip.bin",
        'assemble --base dump.bin kernel=uImage -o new.bin',
      ),
    );
  },

  async run(words: string[], { output, json, mtdparts: table, ...options }: Options): Promise<number> {
    if (isStandardOutput(output) && (json || stdout.isTerminal))
      throw new FlashfsError(
        'usage',
        '-o - writes to standard output, so redirect it to a pipe or file, and leave out --json',
      );
    const parts = partsOf(words);
    const mtdparts = table === undefined ? undefined : tableValue(table);
    const tableFile = typeof mtdparts === 'string' ? undefined : table;
    requireSeparate(output, { 'the table': tableFile });
    requireSeparate('-', {
      'the base': options.base,
      'the part': Object.values(parts),
      'the table': tableFile,
    });
    const result = await assembleChip(output, { ...options, mtdparts, parts });
    if (json) stdout.json({ image: output, ...result });
    else if (stderr.isTerminal)
      say(
        `wrote ${escapeControls(output)}: ${formatSize(result.size)}, ${plural(result.parts.length, 'part')}`,
      );
    return warnOf(result.findings);
  },
};
