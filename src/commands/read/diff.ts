import { type ByteString, fromTextOrHex, printable, toBytes } from '../../base/names.js';
import { describeChange, subjectOf } from '../../engine/text/differences.js';
import { diff as compare, type Difference, type DiffOptions } from '../../node/index.js';
import { keepHeapSmall } from '../../node/process/heap.js';
import { EXIT, examples, type Subcommand } from '../support/command.js';
import { warnOf } from '../support/findings.js';
import { excludeOption, openOptionsOf, withReadOptions, wordsValue } from '../support/options.js';
import { stdout } from '../support/terminal.js';

/** As diff(1). */
const STATUS = { same: 0, different: 1, trouble: 2 } as const;

function print(difference: Difference): void {
  const { kind, changes } = difference;
  const { green, red, yellow } = stdout.colour;
  const sign = { added: green('+'), removed: red('-'), changed: yellow('~') }[kind];
  stdout.line(
    `${sign} ${subjectOf(difference)}${changes.length > 0 ? `: ${changes.map(describeChange).join(', ')}` : ''}`,
  );
}

/** Its exact bytes for a program. On a terminal it is coloured, and control characters other than tabs are escaped. */
function printPatch({ patch, patchHex }: Difference): void {
  if (patch === undefined) return;
  const bytes = fromTextOrHex(patch, patchHex);
  if (!stdout.isTerminal) {
    stdout.write(toBytes(bytes));
    return;
  }
  const { bold, cyan, green, red } = stdout.colour;
  const paints: Record<string, typeof bold | undefined> = { '@': cyan, '+': green, '-': red };
  for (const [index, line] of bytes.split('\n').slice(0, -1).entries()) {
    const safe = (line.split('\t') as ByteString[]).map(printable).join('\t');
    const isHeader = index < 2;
    stdout.line((isHeader ? bold : paints[line[0]])?.(safe) ?? safe);
  }
}

export const diff: Subcommand = {
  statuses: { failed: STATUS.trouble, usage: STATUS.trouble },

  define: (program) =>
    withReadOptions(
      program
        .command('diff')
        .description('compare names, contents and metadata')
        .argument('<a>', 'an image, a folder, or a tar or cpio archive')
        .argument('<b>', 'likewise')
        .argument('[path...]', "only these files and directories, or patterns such as '/etc/*.conf'")
        .option('-u, --unified', "also show changed text, as a patch for 'patch -p1'")
        .addOption(excludeOption())
        .option(
          '--ignore <list>',
          'any of content, mode, owner, mtime, xattrs, links, flags, project',
          wordsValue,
        )
        .option('--xattrs', "read a folder's xattrs even if the other side has none")
        .option('--json', 'print a JSON array of differences')
        .addHelpText('after', '\nExit status: 0 same, 1 different, 2 trouble.')
        .addHelpText(
          'after',
          examples(
            'diff old.img new.img',
            'diff -u old.img new.img /etc',
            'diff --ignore mtime,owner rootfs rootfs.jffs2',
          ),
        ),
    ),

  async run(
    a: string,
    b: string,
    paths: string[],
    options: DiffOptions & { json?: boolean },
  ): Promise<number> {
    keepHeapSmall([a, b]);
    const { ignore, xattrs, exclude, unified } = options;
    const { differences, findings } = await compare(a, b, {
      ...openOptionsOf(options),
      ignore,
      xattrs,
      paths,
      exclude,
      unified,
    });
    if (options.json) stdout.json(differences);
    else {
      // The list comes first, where patch(1) skips it and a reader cannot take it for lines of a hunk.
      differences.forEach(print);
      differences.forEach(printPatch);
    }
    if (warnOf(findings) !== EXIT.done) return STATUS.trouble;
    return differences.length > 0 ? STATUS.different : STATUS.same;
  },
};
