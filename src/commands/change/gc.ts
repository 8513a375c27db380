import { formatSize, plural } from '../../base/numbers.js';
import { BUILDABLE } from '../../engine/registry.js';
import { type EditOptions, editImage, type GcRequest } from '../../node/index.js';
import { editOptionsOf, requireRoomForReport, withEditOptions } from '../support/changing.js';
import { EXIT, examples, type Subcommand } from '../support/command.js';
import { numberValue } from '../support/options.js';
import { stdout } from '../support/terminal.js';

const policies = (): string =>
  BUILDABLE.map(({ name, gcPolicies = [] }) => `${name}: ${gcPolicies.join(', ')}`).join('; ');

export const gc: Subcommand = {
  define: (program) =>
    withEditOptions(
      program
        .command('gc')
        .description('collect garbage, and report what moved and what was freed')
        .argument('<image>')
        .option('--policy <name>', `how to choose blocks (${policies()})`)
        .option('--blocks <n>', 'stop after collecting this many blocks', numberValue)
        .option('--scrub', 'leave no trace of what was deleted or overwritten')
        .option('--json', 'print the report as JSON')
        .addHelpText('after', examples('gc dump.bin', 'gc dump.bin --blocks 4')),
    ),

  async run(path: string, options: EditOptions & GcRequest & { json?: boolean }): Promise<number> {
    requireRoomForReport(options);
    const { policy, blocks, scrub } = options;
    const report = await editImage(
      path,
      (image) => image.gc({ policy, blocks, scrub }),
      editOptionsOf(options),
    );
    const amounts = `moved ${formatSize(report.movedBytes)}, freed ${formatSize(report.freedBytes)}`;
    if (options.json) stdout.json(report);
    else if (scrub) stdout.line(`scrubbed ${plural(report.collectedBlocks, 'block')}`);
    else stdout.line(`collected ${plural(report.collectedBlocks, 'block')}: ${amounts}`);
    return EXIT.done;
  },
};
