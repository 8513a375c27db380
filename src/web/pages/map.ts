import { fromTextOrHex, safeName } from '../../base/names.js';
import { formatSize, hex, plural, type Range, sum } from '../../base/numbers.js';
import type { BlockMap, Finding, FlipMap } from '../../engine/exports.js';
import type { Item, MapData } from './data.js';

const flat = (ranges: Range[]): number[] => ranges.flatMap(({ start, end }) => [start, end]);

function findingItem(
  { severity, message, offset, paths, pathsHex }: Finding,
  blockAt: (offset: number) => number,
): Item {
  const block = offset === null ? undefined : blockAt(offset);
  const subject = paths.length > 0 ? `${safeName(paths[0], pathsHex?.[0])}: ` : '';
  return { name: subject + message, detail: severity, ranges: block === undefined ? [] : [block, block + 1] };
}

/** Choosing the first item lights all the blocks, which shows at a glance whether they lie together. */
function flipItems({ blocks, strength, stride }: FlipMap, blockAt: (offset: number) => number): Item[] {
  const items = blocks
    .toSorted((a, b) => b.uncorrectablePages - a.uncorrectablePages || b.correctedBits - a.correctedBits)
    .map(({ offset, correctedBits, worstStep, uncorrectablePages }) => ({
      name: `${hex(offset)}: ${plural(correctedBits, 'bit')}, up to ${worstStep} of ${strength} in one ECC step`,
      detail: uncorrectablePages > 0 ? `${plural(uncorrectablePages, 'page')} lost` : '',
      ranges: [blockAt(offset), blockAt(offset + stride - 1) + 1],
    }));
  const all = {
    name: 'All of them',
    detail: plural(items.length, 'block'),
    ranges: items.flatMap(({ ranges }) => ranges),
  };
  return items.length > 1 ? [all, ...items] : items;
}

function flipTotalsOf({ correctedBits, uncorrectablePages, byDataLine }: FlipMap): string {
  const totals = `${plural(correctedBits, 'bit')} corrected, ${plural(uncorrectablePages, 'page')} beyond correction`;
  return `${totals}. By data line, 0 to 7: ${byDataLine.join(' ')}`;
}

/** `offsets` say where each block lies, if they are not evenly spaced. */
export function mapData(map: BlockMap, findings: Finding[], offsets?: number[]): MapData {
  const { format, offset, unit, stride, blocks, areas, files, flips } = map;
  const states = [...new Set(blocks.map(({ state }) => state))];
  const blockAt = (at: number): number =>
    offsets ? offsets.findLastIndex((start) => start <= at) : Math.floor((at - offset) / stride);
  return {
    format,
    offset,
    offsets,
    unit,
    stride,
    states,
    blocks: blocks.map(({ live, dirty, free, bad, state, age, eraseCount }) => [
      live,
      dirty,
      free,
      bad,
      states.indexOf(state),
      age ?? -1,
      ...(eraseCount === undefined ? [] : [eraseCount]),
    ]),
    areas: areas.map(({ name, blocks: ranges }) => ({
      name,
      detail: plural(
        sum(ranges, ({ start, end }) => end - start),
        unit,
      ),
      ranges: flat(ranges),
    })),
    findings: findings.map((finding) => findingItem(finding, blockAt)),
    flips: flips && flipItems(flips, blockAt),
    flipTotals: flips && flipTotalsOf(flips),
    files: files.map((file) => ({
      name: safeName(file.path, file.pathHex),
      path: fromTextOrHex(file.path, file.pathHex),
      detail: formatSize(file.size),
      ranges: flat(file.blocks),
    })),
  };
}
