import { FlashfsError, hasCode } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { plural } from '../../base/numbers.js';
import {
  type Finding,
  type Image,
  type OpenOptions,
  openImage,
  repairImage,
  type Target,
} from '../../node/index.js';
import { HINT_OPTIONS } from '../../vfs/contract/options.js';
import { TARGET_OPTIONS } from '../../vfs/contract/target.js';
import { editOptionsOf } from '../support/changing.js';
import { examples, type Subcommand } from '../support/command.js';
import { describeFinding, isDamage } from '../support/findings.js';
import { openOptionsOf, optionFor, withReadOptions } from '../support/options.js';
import { say, stdout } from '../support/terminal.js';

interface Options extends OpenOptions, Target {
  repair?: boolean;
  eraseForeignBlocks?: boolean;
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

const isGiven = (options: object, { name }: { name: string }): boolean => name in options;

function targetOf(options: Options): Target | undefined {
  if (!TARGET_OPTIONS.some((spec) => isGiven(options, spec))) return undefined;
  const names = [...HINT_OPTIONS, ...TARGET_OPTIONS].map(({ name }) => name);
  return Object.fromEntries(Object.entries(options).filter(([name]) => names.includes(name)));
}

/** A target's geometry is what the image is tested against, so it serves as a hint only if detection fails. */
async function open(path: string, options: OpenOptions, target?: Target): Promise<Image> {
  if (!target) return openImage(path, options);
  try {
    return await openImage(
      path,
      Object.fromEntries(Object.entries(options).filter(([name]) => !(name in target))),
    );
  } catch (error) {
    if (!hasCode(error, 'unrecognized') || path === '-') throw error;
    return openImage(path, options);
  }
}

async function check(path: string, options: Options): Promise<{ format: string; findings: Finding[] }> {
  const { repair, eraseForeignBlocks } = options;
  if (repair) return repairImage(path, { ...editOptionsOf(options), eraseForeignBlocks });
  const target = targetOf(options);
  const image = await open(path, openOptionsOf(options), target);
  try {
    return { format: image.format, findings: image.check(target) };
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

  define(program) {
    const command = withReadOptions(
      program
        .command('fsck')
        .description('check every checksum, all data and the tree')
        .argument('<image...>')
        .option('--repair', 'mend what can be mended, and say what was lost')
        .option(
          '--erase-foreign-blocks',
          'with --repair, also erase blocks that hold nothing of this file system',
        )
        .option('-o, --output <file>', 'with --repair, write the result there')
        .option('--strict', 'fail on warnings too')
        .option('--json', 'print a JSON array with one verdict for each image')
        .addHelpText(
          'after',
          '\nExit status: 0 clean, 1 repaired, 4 errors remain, 8 could not check, 16 wrong usage.',
        )
        .addHelpText(
          'after',
          examples(
            'fsck rootfs.jffs2',
            'fsck --strict --json out/*.img',
            'fsck --size 32M --erase-size 128k --page-size 2k rootfs.jffs2',
          ),
        ),
    );
    for (const spec of TARGET_OPTIONS)
      command.addOption(
        optionFor(spec).helpGroup('Target flash (with one of these, the geometry options describe it too):'),
      );
    return command;
  },

  async run(images: string[], options: Options): Promise<number> {
    if (options.output !== undefined && (!options.repair || images.length > 1 || options.output === '-')) {
      throw new FlashfsError('usage', '-o needs --repair, one image, and a file to write to');
    }
    if (options.eraseForeignBlocks && !options.repair)
      throw new FlashfsError('usage', '--erase-foreign-blocks needs --repair');
    if (options.repair && targetOf(options))
      throw new FlashfsError('usage', '--repair takes no target; check against it afterwards');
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
