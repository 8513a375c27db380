import { FlashfsError } from '../base/errors.js';
import { createOutput, landsIn } from '../host/image/output.js';
import { interruptible } from '../host/interrupt.js';
import type { ExtractOptions, Finding, Image, OpenOptions } from '../index.js';
import { examples, type Subcommand } from './support/command.js';
import { describeFinding, isDamage } from './support/findings.js';
import { withReadOptions } from './support/options.js';
import { reading } from './support/reading.js';
import { say, stderr, stdout } from './support/terminal.js';

interface Options extends OpenOptions {
  tar?: boolean;
  xattrs?: boolean;
  deleted?: boolean;
  json?: boolean;
}

function toArchive(image: Image, destination: string, choice: ExtractOptions): Finding[] {
  if (destination === '-') return image.extractTar((bytes) => stdout.write(bytes), choice);
  const output = createOutput(destination);
  try {
    const findings = interruptible(() =>
      image.extractTar((bytes) => output.store.write(output.store.size, bytes), choice),
    );
    output.commit();
    return findings;
  } finally {
    output.close();
  }
}

function requireSoundDestination(image: string, destination: string, options: Options): void {
  if (destination === '-' && (!options.tar || options.json || stdout.isTerminal)) {
    throw new FlashfsError(
      'usage',
      'the destination - needs --tar, no --json, and a pipe or file to write to',
    );
  }
  if (options.tar && destination !== '-' && landsIn(destination, image)) {
    throw new FlashfsError('usage', 'the archive would replace the image; give another destination');
  }
}

export const extract: Subcommand = {
  define: (program) =>
    withReadOptions(
      program
        .command('extract')
        .description('copy files out, into a folder or a tar archive')
        .argument('<image>')
        .argument('<dest>', 'a folder; with --tar a file, or - for standard output')
        .argument('[path...]', 'only these')
        .option('--tar', 'write a pax archive, which keeps owners, devices and xattrs without root')
        .option('--xattrs', 'restore xattrs in the folder too')
        .option('--deleted', 'recover the deleted files, in place of the present ones')
        .option('--json', 'print the findings as JSON')
        .addHelpText('after', examples('extract dump.bin rootfs', 'extract --tar dump.bin - /etc | tar -tv')),
    ),

  run(image: string, destination: string, paths: string[], options: Options): Promise<number> {
    requireSoundDestination(image, destination, options);
    return reading(image, options, (opened, damage) => {
      const { tar, xattrs, deleted } = options;
      const findings = tar
        ? toArchive(opened, destination, { paths, deleted })
        : opened.extract(destination, { paths, xattrs, deleted });
      // Each of these is something that the user does not get, so none is left out.
      for (const finding of findings) {
        if (isDamage(finding)) damage.push(finding);
        else say(describeFinding(finding, stderr));
      }
      if (options.json) stdout.json({ findings: [...opened.findings(), ...findings] });
    });
  },
};
