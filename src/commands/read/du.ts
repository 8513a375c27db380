import { Option } from 'commander';
import { formatSize, KIB, MIB } from '../../base/numbers.js';
import type { DiskUsage, DiskUsageEntry, DiskUsageOptions, OpenOptions } from '../../node/index.js';
import { keepHeapSmall } from '../../node/process/heap.js';
import { examples, type Subcommand } from '../support/command.js';
import { numberValue, sizeValue, withReadOptions } from '../support/options.js';
import { reading } from '../support/reading.js';
import { columnWidths } from '../support/table.js';
import { stdout } from '../support/terminal.js';
import { expandAll } from './matching.js';

interface Options extends OpenOptions, DiskUsageOptions {
  summarize?: boolean;
  apparentSize?: boolean;
  threshold?: number;
  bytes?: boolean;
  k?: boolean;
  m?: boolean;
  json?: boolean;
}

function sizeText(size: number, { bytes, k, m }: Options): string {
  if (bytes) return String(size);
  if (k || m) return String(Math.ceil(size / (m ? MIB : KIB)));
  return formatSize(size);
}

function entriesToShow(
  entries: DiskUsageEntry[],
  { apparentSize, threshold = 0 }: Options,
): DiskUsageEntry[] {
  const key = apparentSize ? 'apparentSize' : 'onFlash';
  return entries.filter((entry) => entry[key] >= threshold).sort((a, b) => b[key] - a[key]);
}

function print({ entries, space }: DiskUsage, options: Options): void {
  const text = (size: number): string => sizeText(size, options);
  const heading = ['On flash', 'Apparent'];
  const rows = entries.map(({ onFlash, apparentSize }) => [text(onFlash), text(apparentSize)]);
  const totals = [
    [text(space.files), 'all files and folders'],
    [text(space.overhead), "overhead: the format's own structures and reserves"],
    [text(space.dirty), 'dirty: old data and padding'],
    [text(space.free), 'free'],
    [text(space.size), 'the whole file system'],
  ];
  const widths = columnWidths([...totals.map(([size]) => [size, '']), ...rows, heading]);
  const columns = (cells: string[]): string =>
    cells.map((cell, n) => `${cell.padStart(widths[n])}  `).join('');
  stdout.line(stdout.colour.bold(`${columns(heading)}Path`));
  for (const [index, { path, pathHex }] of entries.entries())
    stdout.line(columns(rows[index]), stdout.name(path, pathHex));
  stdout.line();
  for (const [size, label] of totals) stdout.line(columns([size]), label);
}

export const du: Subcommand = {
  define: (program) =>
    withReadOptions(
      program
        .command('du')
        .description('show how much flash each folder takes, largest first')
        .argument('<image>')
        .argument('[path...]', "folders or files in the image, or patterns such as '/usr/*'", ['/'])
        .helpOption('--help')
        .option('-a, --all', 'list files as well as folders')
        .option('-d, --max-depth <n>', 'list nothing deeper than this below the path', numberValue)
        .addOption(new Option('-s, --summarize', 'list only the path itself').conflicts(['all', 'maxDepth']))
        .option('--threshold <size>', 'list nothing smaller than this', sizeValue)
        .option('--apparent-size', "sort and filter by the files' lengths")
        .option('-h, --human-readable', 'show sizes like 1.5 MiB, which is the default')
        .option('-b, --bytes', 'show sizes in bytes')
        .option('-k', 'show sizes in KiB')
        .option('-m', 'show sizes in MiB')
        .option('--json', 'print one JSON object, with sizes in bytes')
        .addHelpText('after', examples('du -d 2 rootfs.jffs2', 'du -a --threshold 100k rootfs.ubi /usr')),
    ),

  run(image: string, paths: string[], options: Options): Promise<number> {
    keepHeapSmall([image]);
    return reading(image, options, (opened) => {
      const maxDepth = options.summarize ? 0 : options.maxDepth;
      const { entries, space } = opened.diskUsage(expandAll(opened, paths), { all: options.all, maxDepth });
      const usage = { entries: entriesToShow(entries, options), space };
      if (options.json) stdout.json(usage);
      else print(usage, options);
    });
  },
};
