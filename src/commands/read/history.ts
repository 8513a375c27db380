import { sum } from '../../base/numbers.js';
import { timeText } from '../../engine/text/time.js';
import type { OpenOptions, Version } from '../../node/index.js';
import { keepHeapSmall } from '../../node/process/heap.js';
import { examples, type Subcommand } from '../support/command.js';
import { withReadOptions } from '../support/options.js';
import { reading } from '../support/reading.js';
import { columnWidths } from '../support/table.js';
import { say, stdout } from '../support/terminal.js';

function print(versions: Version[]): void {
  const rows = versions.map(({ id, state, size, mtime }) => [id, state, `${size}`, timeText(mtime)]);
  const widths = columnWidths(rows);
  for (const [index, { path, pathHex, missing }] of versions.entries()) {
    const lost = sum(missing, ({ start, end }) => end - start);
    const remark = lost > 0 ? stdout.colour.yellow(` (incomplete: ${lost} bytes are missing)`) : '';
    stdout.line(
      ...rows[index].map((cell, column) => `${cell.padStart(widths[column])} `),
      stdout.name(path, pathHex),
      remark,
    );
  }
}

export const history: Subcommand = {
  define: (program) =>
    withReadOptions(
      program
        .command('history')
        .description('list every version of each file that is still on flash')
        .argument('<image>')
        .argument('[path...]', 'only these files, directories or patterns, which need not exist any more', [
          '/',
        ])
        .option('--json', 'print a JSON array of versions')
        .addHelpText(
          'after',
          examples('history dump.bin /etc', 'cat dump.bin --id 14.3', 'extract --deleted dump.bin rescued'),
        ),
    ),

  run(image: string, paths: string[], options: OpenOptions & { json?: boolean }): Promise<number> {
    keepHeapSmall([image]);
    return reading(image, options, (opened) => {
      const versions = opened.history(paths);
      if (options.json) stdout.json(versions);
      else if (versions.length > 0) print(versions);
      else
        say(`no version of a regular file is at or below ${paths.join(', ')}; history follows no symlinks`);
    });
  },
};
