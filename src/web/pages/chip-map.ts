// The map of a whole chip is one grid, in which each partition is an area.
import { escapeControls, safeName } from '../../base/names.js';
import { hex, KIB, type Range } from '../../base/numbers.js';
import type { BlockMap, ChipMap, Finding } from '../../engine/exports.js';
import { joinFlips } from '../../engine/nand/flips.js';
import type { MapData } from './data.js';
import { mapData } from './map.js';

/** What has no map of its own is drawn in cells of at least this size, and in no more than `MOST_CELLS` of them. */
const SMALLEST_CELL = 64 * KIB;
const MOST_CELLS = 64;

type Partition = ChipMap['partitions'][number];

function plainMap({ type, offset, size }: Partition): BlockMap {
  const stride = Math.max(SMALLEST_CELL, Math.ceil(size / MOST_CELLS));
  const blocks = Array.from({ length: Math.ceil(size / stride) }, (_, index) => {
    const length = Math.min(stride, size - index * stride);
    const live = type === 'erased' ? 0 : length;
    return { live, dirty: 0, free: length - live, bad: 0, state: type, age: null };
  });
  return { format: type, offset, unit: 'block', stride, blocks, areas: [], files: [] };
}

export function chipMapData({ partitions }: ChipMap, findings: Finding[]): MapData {
  const whole: BlockMap = {
    format: 'whole chip',
    offset: 0,
    unit: 'block',
    stride: 1,
    blocks: [],
    areas: [],
    files: [],
  };
  const offsets: number[] = [];
  for (const partition of partitions) {
    const label = escapeControls(partition.name || hex(partition.offset));
    const start = whole.blocks.length;
    for (const map of partition.maps.length > 0 ? partition.maps : [plainMap(partition)]) {
      const first = whole.blocks.length;
      const moved = (range: Range): Range => ({ start: first + range.start, end: first + range.end });
      for (const [index, block] of map.blocks.entries()) {
        whole.blocks.push({ ...block, state: `${label}: ${block.state}` });
        offsets.push(map.offset + index * map.stride);
      }
      for (const { path, pathHex, size, blocks } of map.files)
        whole.files.push({
          path: `${label}:${safeName(path, pathHex)}`,
          size,
          blocks: blocks.map(moved),
        });
    }
    whole.areas.push({ name: `${label} (${partition.type})`, blocks: [{ start, end: whole.blocks.length }] });
  }
  const flips = partitions.flatMap((partition) =>
    [partition, ...partition.maps].flatMap((each) => each.flips ?? []),
  );
  whole.flips = joinFlips(flips);
  whole.files.sort((a, b) => b.size - a.size);
  return mapData(whole, findings, offsets);
}
