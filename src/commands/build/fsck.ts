import { Option } from 'commander';
import { FlashfsError, hasCode } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { plural } from '../../base/numbers.js';
import { checkReport, type ReportFormat } from '../../engine/ci-report/report.js';
import { type CheckedImage, fails } from '../../engine/ci-report/verdict.js';
import { readAll } from '../../engine/metadata/text-file.js';
import { BUILDABLE } from '../../engine/registry.js';
import { parseRules } from '../../engine/rules/parse.js';
import type { Rules } from '../../engine/rules/rules.js';
import { Chip, openChipOrImage } from '../../engine/whole/chip.js';
import { repairWhole } from '../../engine/whole/repair.js';
import { readPath } from '../../node/descriptors.js';
import { withSaver } from '../../node/edit.js';
import { type Finding, type Image, type OpenOptions, openImage, type Target } from '../../node/index.js';
import { nodePlatform } from '../../node/platform.js';
import { keepHeapSmallIfLarge } from '../../node/process/heap.js';
import { HINT_OPTIONS } from '../../vfs/contract/options.js';
import { TARGET_OPTIONS } from '../../vfs/contract/target.js';
import { editOptionsOf } from '../support/changing.js';
import { examples, type Subcommand } from '../support/command.js';
import { describeFinding, placePrefix } from '../support/findings.js';
import { filesValue, openOptionsOf, optionFor, withReadOptions } from '../support/options.js';
import { type Stream, say, stderr, stdout } from '../support/terminal.js';

interface Options extends OpenOptions, Target {
  repair?: boolean;
  eraseForeignBlocks?: boolean;
  output?: string;
  strict?: boolean;
  rules?: string[];
  report?: ReportFormat;
  json?: boolean;
}

interface Verdict extends CheckedImage {
  /** Only for a part of a whole chip. */
  offset?: number;
  clean: boolean;
}

/** As fsck(8): the statuses of several images are ORed. */
const STATUS = { clean: 0, repaired: 1, errors: 4, unchecked: 8, usage: 16 } as const;

const RULES_HELP = `
Rules, one on each line:
  min-free 512k|10%    require PATH...    forbid PATH...    compressors NAME...
  no-setuid    no-world-writable    labelled    owners UID:GID...
The last four may end in 'except PATH...'. A line [NAME] starts the rules for
one partition or volume.`;

const isGiven = (options: object, { name }: { name: string }): boolean => name in options;

function targetOf(options: Options): Target | undefined {
  if (!TARGET_OPTIONS.some((spec) => isGiven(options, spec))) return undefined;
  // The ECC says how to read the image, and is not tested against.
  const names = [...HINT_OPTIONS, ...TARGET_OPTIONS].map(({ name }) => name).filter((name) => name !== 'ecc');
  return Object.fromEntries(Object.entries(options).filter(([name]) => names.includes(name)));
}

/** A target's geometry is what the image is tested against, so it serves as a hint only if detection fails. */
async function openFor(target: Target, path: string, options: OpenOptions): Promise<Image> {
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

type Check = Omit<Verdict, 'image' | 'clean'>;

async function repair(path: string, options: Options): Promise<Check[]> {
  const request = { ...editOptionsOf(options), eraseForeignBlocks: options.eraseForeignBlocks };
  const result = await withSaver(path, request, (saver) => repairWhole(nodePlatform, path, request, saver));
  return Array.isArray(result) ? result : [{ format: result.format, findings: result.findings }];
}

/** The rules of all of these files. A mistake in one is wrong usage, and no verdict on an image. */
function loadRules(paths: string[]): Rules {
  try {
    const sections = paths.flatMap((path) => {
      const name = escapeControls(path);
      return parseRules(readAll(readPath(path, name), name), path).sections;
    });
    return { sections };
  } catch (error) {
    if (!(error instanceof FlashfsError)) throw error;
    throw new FlashfsError('usage', error.message, { cause: error });
  }
}

async function check(path: string, options: Options, rules?: Rules): Promise<Check[]> {
  const target = targetOf(options);
  const openOptions = openOptionsOf(options);
  const opened = await (target
    ? openFor(target, path, openOptions)
    : openChipOrImage(nodePlatform, path, openOptions));
  try {
    if (opened instanceof Chip) return await opened.check(rules);
    return [{ format: opened.format, findings: opened.check(target, rules) }];
  } finally {
    opened.close();
  }
}

async function judge(image: string, options: Options, rules?: Rules): Promise<Verdict[]> {
  try {
    const checks = await (options.repair ? repair(image, options) : check(image, options, rules));
    return checks.map(({ findings, ...subject }) => ({
      image,
      ...subject,
      clean: !findings.some((finding) => fails(finding, options.strict)),
      findings,
    }));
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
    return [{ image, format: null, clean: false, findings: [finding] }];
  }
}

function print({ partition, volume, format, clean, findings }: Verdict, name: string, stream: Stream): void {
  if (format === null && partition === undefined) return;
  const isChecked = format !== null && !findings.some(({ code }) => code === 'not-checked');
  for (const finding of findings) stream.line(describeFinding(finding, stream));
  const counts = (['error', 'warning', 'note'] as const).flatMap((severity) => {
    const count = findings.filter((finding) => finding.severity === severity && !finding.repaired).length;
    return count > 0 ? [plural(count, severity)] : [];
  });
  const repaired = findings.filter((finding) => finding.repaired).length;
  const parts = [
    ...(format === null ? [] : [format]),
    ...(isChecked ? [] : ['not checked']),
    ...(clean && isChecked ? ['clean'] : []),
    ...(repaired > 0 ? [`${repaired} repaired`] : []),
    ...counts,
  ];
  stream.line(`${escapeControls(name)}: ${placePrefix({ partition, volume })}${parts.join(', ')}`);
}

/** In JSON the file systems that can be changed come first, so that a dump with one has it where a plain image does. */
const rankOf = ({ format }: Verdict): number =>
  format !== 'ubi' && BUILDABLE.some(({ name }) => name === format) ? 0 : 1;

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
        .option('--repair', 'repair what can be repaired, and report what was lost')
        .option(
          '--erase-foreign-blocks',
          'with --repair, also erase blocks that hold nothing of this file system',
        )
        .option('-o, --output <file>', 'with --repair, write the result to this file')
        .option('--strict', 'fail on warnings too')
        .option(
          '--rules <file>',
          'also check your own rules, such as free space or owners; repeatable',
          filesValue,
        )
        .addOption(
          new Option('--report <format>', 'print a report for CI, and the usual text on stderr')
            .choices(['junit', 'sarif'])
            .conflicts('json'),
        )
        .option('--json', 'print a JSON array with one verdict for each image, or each part of a chip')
        .addHelpText('after', RULES_HELP)
        .addHelpText(
          'after',
          '\nExit status: 0 clean, 1 repaired, 4 errors remain, 8 could not check, 16 wrong usage.',
        )
        .addHelpText(
          'after',
          examples(
            'fsck rootfs.jffs2',
            'fsck --strict --json out/*.img',
            'fsck --rules rules.txt --report junit rootfs.ubi > report.xml',
            'fsck --size 32M --erase-size 128k --page-size 2k rootfs.jffs2',
          ),
        ),
    );
    for (const spec of TARGET_OPTIONS)
      command.addOption(
        optionFor(spec).helpGroup(
          'Target flash (with any of these, the geometry options also describe the target):',
        ),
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
      throw new FlashfsError(
        'usage',
        '--repair cannot be combined with options for the target flash; repair first, then check with them',
      );
    if (options.repair && options.rules)
      throw new FlashfsError(
        'usage',
        '--repair cannot be combined with --rules; repair first, then check with them',
      );
    const rules = options.rules && loadRules(options.rules);
    for (const image of images) keepHeapSmallIfLarge(image);
    const verdicts: Verdict[] = [];
    for (const image of images) {
      const ofImage = await judge(image, options, rules);
      // With -o the verdict is on the repaired copy. The input is as damaged as it was.
      const name = options.output ?? image;
      if (!options.json)
        for (const verdict of ofImage) print(verdict, name, options.report ? stderr : stdout);
      verdicts.push(...ofImage.toSorted((a, b) => rankOf(a) - rankOf(b)));
    }
    if (options.json) stdout.json(verdicts);
    if (options.report) stdout.write(checkReport(verdicts, options.report, options));
    return verdicts.reduce((status, verdict) => status | statusOf(verdict), 0);
  },
};
