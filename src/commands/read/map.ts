import { basename } from 'node:path';
import { escapeControls } from '../../base/names.js';
import { formatSize, hex, plural, sum } from '../../base/numbers.js';
import { formatNamed } from '../../engine/registry.js';
import { partitionName } from '../../engine/text/partition-name.js';
import { Chip, openChipOrImage } from '../../engine/whole/chip.js';
import { deviceInputs } from '../../node/image/overwrite.js';
import type { BlockMap, ChipMap, OpenOptions } from '../../node/index.js';
import { nodePlatform } from '../../node/platform.js';
import { chipMapData } from '../../web/pages/chip-map.js';
import { mapData } from '../../web/pages/map.js';
import { examples, type Subcommand } from '../support/command.js';
import { warnOf } from '../support/findings.js';
import { openOptionsOf, withReadOptions } from '../support/options.js';
import { requireOtherFile, saveReport } from '../support/page.js';
import { readOpen } from '../support/reading.js';
import { columnWidths } from '../support/table.js';
import { stdout } from '../support/terminal.js';
import { printFlips } from './flips.js';

interface Options extends OpenOptions {
  all?: boolean;
  html?: string;
  json?: boolean;
}

type Blocks = BlockMap['blocks'];

const BAR = 40;
const MOST_ROWS = 128;
/** Live, dirty, free and bad space each have a character, so that the map can be read without colour. */
const SHARES = [
  ['live', '█', 'blue'],
  ['dirty', '▒', 'yellow'],
  ['bad', 'X', 'magenta'],
  ['free', '·', 'dim'],
] as const;

function bar(blocks: Blocks): string {
  const amounts = SHARES.map(([share]) => sum(blocks, (block) => block[share]));
  const total = sum(amounts, (amount) => amount) || 1;
  const widths = amounts.map((amount) => (amount > 0 ? Math.max(1, Math.round((amount / total) * BAR)) : 0));
  widths[widths.indexOf(Math.max(...widths))] += BAR - sum(widths, (width) => width);
  return SHARES.map(([, sign, colour], index) => stdout.colour[colour](sign.repeat(widths[index]))).join('');
}

/** A run of free blocks takes one row. Other blocks share rows only if there are too many for a row each. */
function rowsOf(blocks: Blocks, all: boolean): { first: number; blocks: Blocks }[] {
  const isFree = ({ state }: Blocks[number]): boolean => state === 'free';
  const perRow = Math.ceil(sum(blocks, (block) => Number(!isFree(block))) / MOST_ROWS);
  const rows: { first: number; blocks: Blocks }[] = [];
  for (const [index, block] of blocks.entries()) {
    const last = rows.at(-1)?.blocks;
    const joins =
      !all && last && ((isFree(block) && isFree(last[0])) || (!isFree(last[0]) && last.length < perRow));
    if (joins) last.push(block);
    else rows.push({ first: index, blocks: [block] });
  }
  return rows;
}

/** Such as `, erased 3-7 times`, where the flash records that. */
function wearOf(blocks: Blocks): string {
  const counts = blocks.flatMap(({ eraseCount }) => eraseCount ?? []).sort((a, b) => a - b);
  if (counts.length === 0) return '';
  const most = counts[counts.length - 1];
  return `, erased ${counts[0] === most ? plural(most, 'time') : `${counts[0]}-${most} times`}`;
}

function print({ format, volume, unit, blocks, areas, flips }: BlockMap, all: boolean): void {
  const legend = SHARES.map(
    ([share, sign, colour]) =>
      `${stdout.colour[colour](sign)} ${formatSize(sum(blocks, (block) => block[share]))} ${share}`,
  );
  const title = volume === undefined ? format : `${format} in volume ${escapeControls(volume)}`;
  stdout.line(`${title}, ${plural(blocks.length, unit)}: ${legend.join('  ')}`);
  const rows = rowsOf(blocks, all);
  const labels = rows.map(({ first, blocks: { length } }) => [
    length > 1 ? `${first}-${first + length - 1}` : `${first}`,
  ]);
  const [width] = columnWidths(labels);
  for (const [index, row] of rows.entries()) {
    const states = [...new Set(row.blocks.map(({ state }) => state))];
    const age = row.blocks.reduce(
      (least, block) => Math.min(least, block.age ?? least),
      Number.POSITIVE_INFINITY,
    );
    const state = states.length > 2 ? 'mixed' : states.join('; ');
    stdout.line(
      `${labels[index][0].padStart(width)} ${bar(row.blocks)} ${state}${Number.isFinite(age) ? `, age ${age}` : ''}${wearOf(row.blocks)}`,
    );
  }
  for (const { name, blocks: ranges } of areas.length > 1 ? areas : []) {
    const spans = ranges
      .slice(0, 6)
      .map(({ start, end }) => (end - start > 1 ? `${start}-${end - 1}` : `${start}`));
    stdout.line(`${name}: ${spans.join(', ')}${ranges.length > spans.length ? ', ...' : ''}`);
  }
  printFlips(flips, all);
}

function printChip({ partitions }: ChipMap, all: boolean): void {
  for (const { name, number, offset, size, type, maps, flips } of partitions) {
    const label = name || number;
    const title = label === null ? 'outside the partitions' : partitionName(label);
    stdout.line(`${stdout.colour.bold(title)}: ${type}, ${formatSize(size)} at ${hex(offset)}`);
    for (const each of maps) print(each, all);
    printFlips(flips, all);
  }
}

async function mapChip(chip: Chip, path: string, { html, json, all = false }: Options): Promise<number> {
  try {
    const chipMap = await chip.map();
    if (html !== undefined) {
      const findings = (await chip.check()).flatMap((check) => check.findings);
      saveReport(html, { title: basename(path), map: chipMapData(chipMap, findings) });
    }
    // The map of a chip's only file system is also where that of a plain image is.
    const maps = chipMap.partitions
      .flatMap((partition) => partition.maps)
      .filter(({ format }) => formatNamed(format).build);
    const isOneUbi = maps.every(({ volume, offset }) => volume !== undefined && offset === maps[0].offset);
    if (json)
      stdout.json({ ...((maps.length === 1 || isOneUbi) && maps[0]), partitions: chipMap.partitions });
    else if (html === undefined) printChip(chipMap, all);
    return warnOf(chipMap.findings);
  } finally {
    chip.close();
  }
}

export const map: Subcommand = {
  define: (program) =>
    withReadOptions(
      program
        .command('map')
        .description("draw each block's live, dirty, free and bad share, state and age")
        .argument('<image>')
        .option('--all', 'one row for each block, however many there are')
        .option('--html <file>', 'write the map as a self-contained HTML page')
        .option('--json', 'print one JSON object')
        .addHelpText('after', examples('map dump.bin', 'map dump.bin --html map.html')),
    ),

  async run(path: string, options: Options): Promise<number> {
    const { html, json, all = false } = options;
    requireOtherFile(html, { 'the image': path, ...deviceInputs(options) }, json);
    const opened = await openChipOrImage(nodePlatform, path, openOptionsOf(options));
    if (opened instanceof Chip) return mapChip(opened, path, options);
    return readOpen(opened, (image) => {
      const blockMap = image.map();
      if (html !== undefined)
        saveReport(html, { title: basename(path), map: mapData(blockMap, image.check()) });
      if (json) stdout.json(blockMap);
      else if (html === undefined) print(blockMap, all);
    });
  },
};
