import { escapeControls } from '../../base/names.js';
import { formatSize, hex, plural } from '../../base/numbers.js';
import { describeImage, type PartitionInfo } from '../../engine/chip/report.js';
import type { ImageInfo, NandInfo, OpenOptions, UbiVolumeInfo } from '../../node/index.js';
import { nodePlatform } from '../../node/platform.js';
import { examples, type Subcommand } from '../support/command.js';
import { describeFinding, warnOf } from '../support/findings.js';
import { openOptionsOf, withReadOptions } from '../support/options.js';
import { columnWidths, table } from '../support/table.js';
import { say, stderr, stdout } from '../support/terminal.js';

function label(key: string): string {
  const words = key
    .replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`)
    .replace(/\b(oob|ecc|uuid|leb|lpt|ubi|vid)\b/g, (word) => word.toUpperCase())
    .replace(/\blebs\b/g, 'LEBs');
  return words[0].toUpperCase() + words.slice(1);
}

function show(key: string, value: unknown): string {
  if (Array.isArray(value)) return value.join(', ') || 'none';
  if (typeof value === 'object' && value !== null) {
    return Object.entries(value)
      .map(([name, part]) => `${show(name, part)} ${label(name).toLowerCase()}`)
      .join(', ');
  }
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  if (typeof value !== 'number') return escapeControls(String(value));
  if (key === 'offset' && value > 0) return `${value} (${hex(value)})`;
  return /size$/i.test(key) && value >= 1024 ? `${value} (${formatSize(value)})` : String(value);
}

function describe({ format, offset, size, containers, geometry, space, mkfs, ...rest }: ImageInfo): string {
  const facts = { format, offset, size, ...(containers.length > 0 && { containers }), ...geometry, ...rest };
  const usage = (['used', 'dirty', 'free'] as const).map((part) => `${formatSize(space[part])} ${part}`);
  const rows = Object.entries(facts).map(([key, value]) => [label(key), show(key, value)]);
  rows.push(['Space', usage.join(', ')], ...(mkfs ? [['Rebuild', mkfs]] : []));
  return table(rows.map(([name, value]) => [stdout.colour.bold(name), value]));
}

/** The description is JSON, so that it can be copied into a file for `--ecc`. */
function describeNand({ scheme, layout, verified, correctedBits, uncorrectablePages }: NandInfo): string {
  const found = `${plural(correctedBits, 'bit')} corrected, ${plural(uncorrectablePages, 'page')} beyond correction`;
  const rows = [
    ['NAND scheme', scheme],
    ['Verified', verified ? `yes: ${found}` : 'no: there is no code that flashfs can check'],
  ];
  // Each step, and each other list or object that holds no further ones, takes one line.
  const json = JSON.stringify(layout, null, 2).replace(/[[{]\n[^[\]{}]*[\]}]/g, (inner) =>
    inner.replace(/\n\s*/g, ' '),
  );
  const facts = table(rows.map(([name, value]) => [stdout.colour.bold(name), value]));
  return `${facts}\n${stdout.colour.bold('Page layout')}\n${json}`;
}

/** One line for each partition, and under one that holds several things, a line for each of those. */
function partitionTable(partitions: PartitionInfo[]): string {
  const place = ({ offset, size }: { offset: number; size: number }): string[] => [
    hex(offset, 8),
    formatSize(size),
  ];
  const rows = [['#', 'Name', 'Offset', 'Size', 'Type', 'Source']];
  for (const partition of partitions) {
    const { number, name, type, source, contents = [], extents = [], within } = partition;
    const title = `${within === undefined ? '' : '  '}${escapeControls(name ?? '')}`;
    rows.push([`${number ?? ''}`, title, ...place(partition), type, source]);
    for (const content of contents) rows.push(['', '', ...place(content), `  ${content.type}`, '']);
    for (const { offset, size } of extents)
      rows.push(['', '', offset === undefined ? '' : hex(offset, 8), formatSize(size), '  extent', '']);
  }
  return headedTable(rows);
}

/** `Written` is a static volume's length, and of a dynamic one the LEBs that it has on flash. */
function volumeTable(volumes: UbiVolumeInfo[]): string {
  const isOneUbi = volumes.every(({ partition }) => partition === volumes[0].partition);
  const rows = volumes.map(
    ({ partition, id, name, type, capacity, size, mappedLebs, lebSize, holds, flags }) => [
      ...(isOneUbi ? [] : [escapeControls(`${partition ?? ''}`)]),
      `${id}`,
      escapeControls(name),
      [type, ...flags].join(', '),
      formatSize(capacity),
      formatSize(type === 'static' ? size : mappedLebs * lebSize),
      holds,
    ],
  );
  return headedTable([
    [...(isOneUbi ? [] : ['Partition']), 'ID', 'Volume', 'Type', 'Size', 'Written', 'Holds'],
    ...rows,
  ]);
}

function headedTable(rows: string[][]): string {
  const widths = columnWidths(rows);
  const [head, ...body] = rows.map((row) =>
    row
      .map((cell, n) => cell.padEnd(widths[n]))
      .join('  ')
      .trimEnd(),
  );
  return [stdout.colour.bold(head), ...body].join('\n');
}

export const info: Subcommand = {
  define: (program) =>
    withReadOptions(
      program
        .command('info')
        .description('show partitions, format, geometry, features, space and state')
        .argument('<image>')
        .option('--json', 'print one JSON object')
        .addHelpText('after', examples('info firmware.bin', 'info --json rootfs.jffs2')),
    ),

  async run(path: string, options: OpenOptions & { json?: boolean }): Promise<number> {
    const described = await describeImage(nodePlatform, path, openOptionsOf(options));
    const { partitions, volumes, nand, fileSystems, tableFindings, findings } = described;
    if (options.json) stdout.json({ ...fileSystems[0], fileSystems, partitions, volumes, nand });
    else {
      // The table of a plain image would only repeat its format and size.
      const isPlain = partitions.every(
        ({ source, size }) => source === 'inferred' && size === fileSystems[0]?.size,
      );
      const sections = [
        ...(isPlain ? [] : [partitionTable(partitions)]),
        ...(volumes ? [volumeTable(volumes)] : []),
        ...fileSystems.map(describe),
        ...(nand ? [describeNand(nand)] : []),
      ];
      stdout.line(sections.join('\n\n'));
    }
    for (const note of tableFindings.filter(
      ({ severity, code }) => severity === 'note' && code !== 'ecc-corrected',
    ))
      say(describeFinding(note, stderr));
    return warnOf([...tableFindings, ...findings]);
  },
};
