import { FlashfsError } from '../../base/errors.js';
import { safeName } from '../../base/names.js';
import { hex } from '../../base/numbers.js';
import { type EditOptions, type PendingStep, replayImage } from '../../node/index.js';
import { editOptionsOf, requireRoomForReport, withEditOptions } from '../support/changing.js';
import { EXIT, examples, type Subcommand } from '../support/command.js';
import { withMountOptions } from '../support/options.js';
import { reading } from '../support/reading.js';
import { stdout } from '../support/terminal.js';

interface Options extends EditOptions {
  list?: boolean;
  json?: boolean;
}

function print(steps: PendingStep[], { json }: Options): void {
  if (json) {
    stdout.json(steps);
    return;
  }
  if (steps.length === 0) stdout.line('nothing to replay');
  for (const { kind, message, offset, paths, pathsHex, blocks = [], revokes = [] } of steps) {
    const names = paths.map((path, index) => `${safeName(path, pathsHex?.[index])}: `).join('');
    stdout.line(`${kind}${offset === null ? '' : ` at ${hex(offset)}`}: ${names}${message}`);
    for (const { block, role, escaped, path, pathHex } of blocks) {
      const owner = path === undefined ? '' : `: ${safeName(path, pathHex)}`;
      stdout.line(`  block ${block}${escaped ? ' (escaped)' : ''}: ${role}${owner}`);
    }
    if (revokes.length > 0) stdout.line(`  revokes ${revokes.join(', ')}`);
  }
}

export const replay: Subcommand = {
  define: (program) =>
    withEditOptions(
      withMountOptions(program.command('replay'), 'replay')
        .description('recover from a power cut as a mount would, and save the result')
        .argument('<image>')
        .option('--list', 'only show what is pending')
        .option('--json', 'print the steps as a JSON array')
        .addHelpText(
          'after',
          examples(
            'replay --list dump.bin',
            'replay dump.bin -o settled.bin',
            'replay --until 12 emmc.img -o earlier.img',
          ),
        ),
    ),

  async run(path: string, options: Options): Promise<number> {
    if (options.list && (options.output ?? options.size) !== undefined)
      throw new FlashfsError('usage', '--list writes nothing, so -o and --size do not apply');
    if (options.list) return reading(path, options, (image) => print(image.pending(), options));
    requireRoomForReport(options);
    print(await replayImage(path, editOptionsOf(options)), options);
    return EXIT.done;
  },
};
