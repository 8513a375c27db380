import type { Entry, ListOptions, OpenOptions } from '../../node/index.js';
import { keepHeapSmall } from '../../node/process/heap.js';
import { examples, type Subcommand } from '../support/command.js';
import { withReadOptions } from '../support/options.js';
import { reading } from '../support/reading.js';
import { columnWidths, timeText } from '../support/table.js';
import { stdout } from '../support/terminal.js';

interface Options extends OpenOptions, ListOptions {
  long?: boolean;
  json?: boolean;
}

const TYPE_LETTERS = { file: '-', dir: 'd', symlink: 'l', char: 'c', block: 'b', fifo: 'p', socket: 's' };
const DIGEST_LENGTH = 64;

/** As ls(1) shows it. The mode's four octal digits are setuid, setgid and sticky, then owner, group and others. */
function modeText({ type, mode }: Entry): string {
  const [special, ...classes] = [...mode].map(Number);
  const triples = classes.map((bits, index) => {
    const letter = special & (4 >> index) ? 'sst'[index] : undefined;
    const execute = bits & 1 ? (letter ?? 'x') : (letter?.toUpperCase() ?? '-');
    return `${bits & 4 ? 'r' : '-'}${bits & 2 ? 'w' : '-'}${execute}`;
  });
  return TYPE_LETTERS[type] + triples.join('');
}

function longColumns(entry: Entry): string[] {
  const size = entry.major === undefined ? (entry.size ?? '-') : `${entry.major}, ${entry.minor}`;
  return [modeText(entry), entry.nlink ?? '-', entry.uid, entry.gid, size, timeText(entry.mtime)].map(String);
}

function nameOf({ path, pathHex }: Entry, whole: boolean): string | Uint8Array {
  if (whole) return stdout.name(path, pathHex);
  const bytes = pathHex === undefined ? undefined : Buffer.from(pathHex, 'hex');
  return stdout.name(
    path.slice(path.lastIndexOf('/') + 1),
    bytes?.toString('hex', bytes.lastIndexOf('/') + 1),
  );
}

function print(entries: Entry[], { long, recursive, sha256 }: Options): void {
  const rows = entries.map((entry) => (long ? longColumns(entry) : []));
  const widths = columnWidths(rows);
  entries.forEach((entry, index) => {
    if (sha256) stdout.write((entry.sha256 ?? '-').padEnd(DIGEST_LENGTH), '  ');
    stdout.write(
      ...rows[index].map((cell, column) => `${cell.padStart(widths[column])} `),
      nameOf(entry, !!recursive),
    );
    if (long && entry.target !== undefined) stdout.write(' -> ', stdout.name(entry.target, entry.targetHex));
    stdout.line(long && entry.encrypted ? ' (encrypted)' : '');
  });
}

export const ls: Subcommand = {
  define: (program) =>
    withReadOptions(
      program
        .command('ls')
        .description('list files')
        .argument('<image>')
        .argument('[path]', 'a directory or file in the image', '/')
        .option('-l, --long', 'show mode, links, owner, size and time (UTC)')
        .option('-R, --recursive', 'list everything below, by full path')
        .option('--sha256', "show each file's digest")
        .option('--json', 'print a JSON array of entries')
        .addHelpText('after', examples('ls -l dump.bin /etc', 'ls -R --json --sha256 dump.bin')),
    ),

  run(image: string, path: string, options: Options): Promise<number> {
    if (options.recursive) keepHeapSmall([image]);
    return reading(image, options, (opened) => {
      const entries = opened.list(path, options);
      if (options.json) stdout.json(entries);
      else print(entries, options);
    });
  },
};
