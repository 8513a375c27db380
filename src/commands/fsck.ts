import { FlashfsError } from '../base/errors.js';
import { escapeControls } from '../base/names.js';
import { plural } from '../base/numbers.js';
import { type Finding, type OpenOptions, openImage, repairImage } from '../index.js';
import { editOptionsOf } from './support/changing.js';
import { examples, type Subcommand } from './support/command.js';
import { describeFinding, isDamage } from './support/findings.js';
import { openOptionsOf, withReadOptions } from './support/options.js';
import { say, stdout } from './support/terminal.js';

interface Options extends OpenOptions {
  repair?: boolean;
  output?: string;
  strict?: boolean;
  json?: boolean;
}

interface Verdict {
  image: string;
  /** Null if it could not be checked. */
  format: string | null;
  clean: boolean;
  findings: Finding[];
}

/** As fsck(8): the statuses of several images are ORed. */
const STATUS = { clean: 0, repaired: 1, errors: 4, unchecked: 8, usage: 16 } as const;

async function check(path: string, options: Options): Promise<{ format: string; findings: Finding[] }> {
  if (options.repair) return repairImage(path, editOptionsOf(options));
  const image = await openImage(path, openOptionsOf(options));
  try {
    return { format: image.format, findings: image.check() };
  } finally {
    image.close();
  }
}

async function judge(image: string, options: Options): Promise<Verdict> {
  try {
    const { format, findings } = await check(image, options);
    const fails = (finding: Finding): boolean =>
      isDamage(finding) || (!!options.strict && finding.severity === 'warning' && !finding.repaired);
    return { image, format, clean: !findings.some(fails), findings };
  } catch (error) {
    if (!(error instanceof FlashfsError) || error.code === 'usage') throw error;
    const { message } = error;
    say(message);
    const finding: Finding = {
      code: 'unchecked',
      severity: 'error',
      message,
      offset: null,
      paths: [],
      repaired: false,
    };
    return { image, format: null, clean: false, findings: [finding] };
  }
}

function print({ image, format, clean, findings }: Verdict): void {
  if (format === null) return;
  for (const finding of findings) stdout.line(describeFinding(finding, stdout));
  const counts = (['error', 'warning', 'note'] as const).flatMap((severity) => {
    const count = findings.filter((finding) => finding.severity === severity && !finding.repaired).length;
    return count > 0 ? [plural(count, severity)] : [];
  });
  const repaired = findings.filter((finding) => finding.repaired).length;
  const parts = [
    format,
    ...(clean ? ['clean'] : []),
    ...(repaired > 0 ? [`${repaired} repaired`] : []),
    ...counts,
  ];
  stdout.line(`${escapeControls(image)}: ${parts.join(', ')}`);
}

function statusOf({ format, clean, findings }: Verdict): number {
  if (format === null) return STATUS.unchecked;
  if (!clean) return STATUS.errors;
  return findings.some(({ repaired }) => repaired) ? STATUS.repaired : STATUS.clean;
}

export const fsck: Subcommand = {
  statuses: { failed: STATUS.unchecked, usage: STATUS.usage },

  define: (program) =>
    withReadOptions(
      program
        .command('fsck')
        .description('check every checksum, all data and the tree')
        .argument('<image...>')
        .option('--repair', 'mend what can be mended, and say what was lost')
        .option('-o, --output <file>', 'with --repair, write the result there')
        .option('--strict', 'fail on warnings too')
        .option('--json', 'print a JSON array with one verdict for each image')
        .addHelpText(
          'after',
          '\nExit status: 0 clean, 1 repaired, 4 errors remain, 8 could not check, 16 wrong usage.',
        )
        .addHelpText('after', examples('fsck rootfs.jffs2', 'fsck --strict --json out/*.img')),
    ),

  async run(images: string[], options: Options): Promise<number> {
    if (options.output !== undefined && (!options.repair || images.length > 1 || options.output === '-')) {
      throw new FlashfsError('usage', '-o needs --repair, one image, and a file to write to');
    }
    const verdicts: Verdict[] = [];
    for (const image of images) {
      const verdict = await judge(image, options);
      if (!options.json) print(verdict);
      verdicts.push(verdict);
    }
    if (options.json) stdout.json(verdicts);
    return verdicts.reduce((status, verdict) => status | statusOf(verdict), 0);
  },
};
