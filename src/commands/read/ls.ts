import { type ByteString, compareNames, fromTextOrHex, toRawText } from '../../base/names.js';
import { labelText, modeText } from '../../engine/text/entries.js';
import { timeText } from '../../engine/text/time.js';
import type { Entry, Image, ListOptions, OpenOptions } from '../../node/index.js';
import { keepHeapSmall } from '../../node/process/heap.js';
import { baseName } from '../../vfs/posix/path.js';
import { examples, type Subcommand } from '../support/command.js';
import { humanSize } from '../support/human-size.js';
import { withReadOptions } from '../support/options.js';
import { columnWidths } from '../support/table.js';
import { stdout } from '../support/terminal.js';
import { readingMatches } from './matching.js';

interface Options extends OpenOptions, ListOptions {
  long?: boolean;
  all?: boolean;
  humanReadable?: boolean;
  context?: boolean;
  json?: boolean;
}

/** What one path gives. */
interface Listing {
  path: string;
  /** The directory, if the entries are its content. */
  directory?: Entry;
  entries: Entry[];
}

const DIGEST_LENGTH = 64;

const pathOf = ({ path, pathHex }: Entry): ByteString => fromTextOrHex(path, pathHex);
const fullName = (entry: Entry): string => toRawText(pathOf(entry));
const shortName = (entry: Entry): string => toRawText(baseName(pathOf(entry)));

function sizeText({ size, major, minor }: Entry, { humanReadable }: Options): string {
  if (major !== undefined) return `${major}, ${minor}`;
  if (size === undefined) return '-';
  return humanReadable ? humanSize(size) : `${size}`;
}

function columnsOf(entry: Entry, options: Options): string[] {
  const label = options.context ? [labelText(entry) ?? '?'] : [];
  if (!options.long) return label;
  const { nlink = '-', uid, gid, mtime } = entry;
  return [modeText(entry), nlink, uid, gid, ...label, sizeText(entry, options), timeText(mtime)].map(String);
}

/** Of the columns of `-lZ`, the only one that is aligned to the left. */
const LABEL_COLUMN = 4;

function printEntries(entries: Entry[], nameOf: (entry: Entry) => string, options: Options): void {
  const { long, sha256, context } = options;
  const rows = entries.map((entry) => columnsOf(entry, options));
  const widths = columnWidths(rows);
  const padded = (cell: string, column: number): string =>
    `${context && column === LABEL_COLUMN ? cell.padEnd(widths[column]) : cell.padStart(widths[column])} `;
  entries.forEach((entry, index) => {
    if (sha256) stdout.write((entry.sha256 ?? '-').padEnd(DIGEST_LENGTH), '  ');
    stdout.write(...rows[index].map(padded), stdout.name(nameOf(entry)));
    if (long && entry.target !== undefined) stdout.write(' -> ', stdout.name(entry.target, entry.targetHex));
    stdout.line(long && entry.encrypted ? ' (encrypted)' : '');
  });
}

function printContent(image: Image, { directory, entries }: Listing, options: Options): void {
  const dotNames = new Map<Entry, string>();
  if (options.all && directory)
    for (const name of ['.', '..']) dotNames.set(image.stat(`${fullName(directory)}/${name}`), name);
  printEntries([...dotNames.keys(), ...entries], (entry) => dotNames.get(entry) ?? shortName(entry), options);
}

/** Sorted by path, each once. */
function merged(listings: Listing[]): Entry[] {
  if (listings.length === 1) return listings[0].entries;
  const byPath = new Map(
    listings.flatMap(({ entries }) => entries.map((entry) => [pathOf(entry), entry] as const)),
  );
  return [...byPath].sort(([a], [b]) => compareNames(a, b)).map(([, entry]) => entry);
}

/** As ls(1) prints several paths: first the files, and then each directory under a heading. */
function printSections(image: Image, listings: Listing[], hasHeadings: boolean, options: Options): void {
  const files = merged(listings.filter(({ directory }) => !directory));
  printEntries(files, fullName, options);
  const directories = listings
    .filter(({ directory }) => directory)
    .sort((a, b) => compareNames(a.path, b.path));
  for (const [index, listing] of directories.entries()) {
    if (index > 0 || files.length > 0) stdout.line();
    if (hasHeadings) stdout.line(stdout.name(listing.path), ':');
    printContent(image, listing, options);
  }
}

export const ls: Subcommand = {
  define(program) {
    const command = program
      .command('ls')
      .description('list files')
      .argument('<image>')
      .argument('[path...]', "directories, files or patterns such as '/etc/*.conf' (default: /)")
      .option('-l, --long', 'show mode, links, owner, size and time (UTC)')
      .option('-a, --all', 'show . and .. too; other names with a dot are always shown')
      .option('-d, --directory', 'list a directory itself, and not its content')
      .option('-h, --human-readable', 'with -l, show sizes like 1.5K and 12M')
      .option('-R, --recursive', 'list everything below, by full path')
      .option('-Z, --context', 'show SELinux labels')
      .option('--sha256', "show each file's digest")
      .option('--json', 'print a JSON array of entries')
      .helpOption('--help')
      .addHelpText(
        'after',
        examples('ls -lh dump.bin /etc', "ls -dZ dump.bin '/**/*.so'", 'ls -R --json --sha256 dump.bin'),
      );
    // Without an image, -h asks for help as it does in every other command.
    program.hook('preSubcommand', ({ args }) => {
      if (args.join(' ') === 'ls -h') command.help();
    });
    return withReadOptions(command);
  },

  run(file: string, given: string[], options: Options): Promise<number> {
    if (options.recursive) keepHeapSmall([file]);
    const patterns = given.length > 0 ? given : ['/'];
    const lookUp = (image: Image, path: string): Listing => {
      const own = image.stat(path);
      const directory = own.type === 'dir' && !options.directory ? own : undefined;
      return { path, directory, entries: image.list(path, options) };
    };
    return readingMatches(file, patterns, options, lookUp, (listings, image) => {
      const isSeveral = patterns.length > 1 || listings.length > 1;
      const isAsWritten = listings[0].path === patterns[0];
      if (options.json) stdout.json(merged(listings));
      else if (options.recursive || options.directory) printEntries(merged(listings), fullName, options);
      else if (!isSeveral && isAsWritten) printContent(image, listings[0], options);
      else printSections(image, listings, isSeveral, options);
    });
  },
};
