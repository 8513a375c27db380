import { escapeControls } from '../../base/names.js';
import { formatSize, hex } from '../../base/numbers.js';
import { describeImage, type PartitionInfo } from '../../engine/chip/report.js';
import { imageFacts, nandFacts } from '../../engine/text/facts.js';
import type { NandInfo, OpenOptions, UbiVolumeInfo } from '../../node/index.js';
import { nodePlatform } from '../../node/platform.js';
import { examples, type Subcommand } from '../support/command.js';
import { describeFinding, warnOf } from '../support/findings.js';
import { openOptionsOf, withReadOptions } from '../support/options.js';
import { columnWidths, table } from '../support/table.js';
import { say, stderr, stdout } from '../support/terminal.js';

const factsTable = (rows: string[][]): string =>
  table(rows.map(([name, value]) => [stdout.colour.bold(name), value]));

/** The description is JSON, so that it can be copied into a file for `--ecc`. */
function describeNand(nand: NandInfo): string {
  // Each step, and each other list or object that holds no further ones, takes one line.
  const json = JSON.stringify(nand.layout, null, 2).replace(/[[{]\n[^[\]{}]*[\]}]/g, (inner) =>
    inner.replace(/\n\s*/g, ' '),
  );
  const facts = factsTable(nandFacts(nand));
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
        ...fileSystems.map((each) => factsTable(imageFacts(each))),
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
