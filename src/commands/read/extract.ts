import { FlashfsError } from '../../base/errors.js';
import { asksForOne } from '../../engine/whole/surveyed.js';
import { STDOUT, writeAll } from '../../node/descriptors.js';
import { prepareToExtract } from '../../node/folder/file-queue.js';
import { createOutput, isStandardOutput } from '../../node/image/output.js';
import { deviceInputs, requireSeparate } from '../../node/image/overwrite.js';
import {
  type ExtractOptions,
  type Finding,
  type Image,
  type OpenOptions,
  openChip,
} from '../../node/index.js';
import { keepHeapSmallIfLarge } from '../../node/process/heap.js';
import { interruptible } from '../../node/process/interrupt.js';
import { systemError } from '../../node/system-error.js';
import { EXIT, examples, type Subcommand } from '../support/command.js';
import { describeFinding, groupedByMessage, isDamage } from '../support/findings.js';
import { excludeOption, openOptionsOf, withReadOptions } from '../support/options.js';
import { reading } from '../support/reading.js';
import { say, stderr, stdout } from '../support/terminal.js';

interface Options extends OpenOptions {
  all?: boolean;
  exclude?: string[];
  tar?: boolean;
  xattrs?: boolean;
  deleted?: boolean;
  json?: boolean;
}

/** What extraction finds wrong with the image itself. Its other findings tell of the host's limits. */
const DAMAGE_CODES = ['content-unreadable', 'incomplete-version', 'unsafe-name'];

/** Bypasses `stdout`, whose reader may leave early: an archive that is cut short is a failure. */
function writeToStdout(bytes: Uint8Array): void {
  try {
    writeAll(STDOUT, bytes);
  } catch (error) {
    throw systemError(error, 'write standard output');
  }
}

function toArchive(image: Image, destination: string, choice: ExtractOptions): Finding[] {
  if (destination === '-') return image.extractTar(writeToStdout, choice);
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
      'the destination - means standard output, so give --tar, redirect it to a pipe or file, and leave out --json',
    );
  }
  if (!options.tar) return;
  if (options.json && isStandardOutput(destination))
    throw new FlashfsError('usage', 'the archive and --json would both write to standard output');
  requireSeparate(destination, { 'the image': image, ...deviceInputs(options) });
}

async function extractAll(
  image: string,
  destination: string,
  paths: string[],
  options: Options,
): Promise<number> {
  const openOptions = openOptionsOf(options);
  if (options.tar || paths.length > 0 || asksForOne(openOptions))
    throw new FlashfsError(
      'usage',
      '--all cannot be combined with --tar, paths, or an option that chooses one file system',
    );
  const chip = await openChip(image, openOptions);
  try {
    const { xattrs, deleted, exclude } = options;
    const result = await chip.extract(destination, { xattrs, deleted, exclude });
    if (options.json) stdout.json(result);
    // Each of these may be something that the user does not get, so none is left out.
    for (const finding of groupedByMessage(result.findings))
      if (finding.severity !== 'note') say(describeFinding(finding, stderr));
    return result.findings.some(isDamage) ? EXIT.damaged : EXIT.done;
  } finally {
    chip.close();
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
        .argument('[path...]', "only these files and directories, or patterns such as '/etc/*.conf'")
        .addOption(excludeOption())
        .option('--all', 'every partition of a chip: file systems into NAME/, and the rest into NAME.bin')
        .option('--tar', 'write a pax archive, which keeps owners, devices and xattrs without root')
        .option('--xattrs', 'restore xattrs in the folder too')
        .option('--deleted', 'recover the deleted files, instead of the current ones')
        .option('--json', 'print the findings as JSON')
        .addHelpText(
          'after',
          examples(
            'extract dump.bin rootfs',
            'extract --all chip.bin parts',
            'extract --tar dump.bin - /etc | tar -tv',
          ),
        ),
    ),

  async run(image: string, destination: string, paths: string[], options: Options): Promise<number> {
    requireSoundDestination(image, destination, options);
    keepHeapSmallIfLarge(image);
    if (options.all) return extractAll(image, destination, paths, options);
    if (!options.tar && paths.length === 0) prepareToExtract(image);
    let isWhole = true;
    const status = await reading(image, options, (opened, damage) => {
      const { tar, xattrs, deleted, exclude } = options;
      const findings = tar
        ? toArchive(opened, destination, { paths, deleted, exclude })
        : opened.extract(destination, { paths, xattrs, deleted, exclude });
      // Each of these is something that the user does not get, so none is left out.
      for (const finding of groupedByMessage(findings)) {
        if (DAMAGE_CODES.includes(finding.code)) damage.push(finding);
        else say(describeFinding(finding, stderr));
      }
      isWhole = !findings.some(isDamage);
      if (options.json) stdout.json({ findings: [...opened.findings(), ...findings] });
    });
    return isWhole ? status : EXIT.damaged;
  },
};
