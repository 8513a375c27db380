import { escapeControls } from '../../base/names.js';
import { hex } from '../../base/numbers.js';
import { diff as compare, type Difference, type DiffOptions } from '../../node/index.js';
import { keepHeapSmall } from '../../node/process/heap.js';
import { EXIT, examples, type Subcommand } from '../support/command.js';
import { partitionName, warnOf } from '../support/findings.js';
import { openOptionsOf, withReadOptions, wordsValue } from '../support/options.js';
import { safeName, stdout } from '../support/terminal.js';

/** As diff(1). */
const STATUS = { same: 0, different: 1, trouble: 2 } as const;

function describe({ field, detail, a, b }: Difference['changes'][number]): string {
  if (field === 'content') return `content from byte ${detail}`;
  if (field === 'xattrs') {
    if (a === null) return `xattr ${detail} added`;
    return `xattr ${detail} ${b === null ? 'removed' : 'changed'}`;
  }
  if (field === 'value')
    return [a, b].flatMap((value) => (value === null ? [] : `'${escapeControls(`${value}`)}'`)).join(' -> ');
  if (field === 'offset') return `offset ${hex(Number(a))} -> ${hex(Number(b))}`;
  if (field === 'flags') return `flags ${a ?? 'none'} -> ${b ?? 'none'}`;
  return `${field === 'links' ? 'same file as' : field} ${a} -> ${b}`;
}

/** Such as `/etc/passwd`, or between chips `rootfs:/etc/passwd`, `env:bootdelay`, `kernel` and `ubi:data:/log`. */
function subjectOf({ partition, volume, path, pathHex }: Difference): string {
  if (partition === undefined) return safeName(path, pathHex);
  const outer = partition === null ? 'outside the partitions' : partitionName(partition);
  const place = volume === undefined ? outer : `${outer}:${escapeControls(volume)}`;
  return path === '' ? place : `${place}:${safeName(path, pathHex)}`;
}

function print(difference: Difference): void {
  const { kind, changes } = difference;
  const { green, red, yellow } = stdout.colour;
  const sign = { added: green('+'), removed: red('-'), changed: yellow('~') }[kind];
  stdout.line(
    `${sign} ${subjectOf(difference)}${changes.length > 0 ? `: ${changes.map(describe).join(', ')}` : ''}`,
  );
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
          examples('diff old.img new.img', 'diff --ignore mtime,owner rootfs rootfs.jffs2'),
        ),
    ),

  async run(a: string, b: string, options: DiffOptions & { json?: boolean }): Promise<number> {
    keepHeapSmall([a, b]);
    const { ignore, xattrs } = options;
    const { differences, findings } = await compare(a, b, { ...openOptionsOf(options), ignore, xattrs });
    if (options.json) stdout.json(differences);
    else for (const difference of differences) print(difference);
    if (warnOf(findings) !== EXIT.done) return STATUS.trouble;
    return differences.length > 0 ? STATUS.different : STATUS.same;
  },
};
