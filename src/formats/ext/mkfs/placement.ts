// Where each group's bitmaps and inode table lie.
//
// They follow the group's header: the copy of the superblock and the descriptors, if it has one. With `flex_bg`, a run
// of groups keeps them together in its first group: all the block bitmaps, then the inode bitmaps, then the tables.
import { FlashfsError } from '../../../base/errors.js';
import { mergeRanges } from '../../../base/extent-map.js';
import { alignDown, alignUp, type Range } from '../../../base/numbers.js';
import { has } from '../structures/features.js';
import { groupOf, groupStart, headerBlocks } from '../structures/geometry.js';
import type { Superblock } from '../structures/superblock.js';

export const TABLE_KINDS = ['blockBitmap', 'inodeBitmap', 'inodeTable'] as const;
export type TablePlaces = Record<(typeof TABLE_KINDS)[number], number>;

const lengthOf = (sb: Superblock, kind: keyof TablePlaces): number =>
  kind === 'inodeTable' ? sb.inodeTableBlocks : 1;

/** The first place at or after `from` where `count` blocks touch no group's header. */
function clearOfHeaders(sb: Superblock, from: number, count: number): number {
  let start = from;
  for (
    let group = groupOf(sb, from);
    group < sb.groupCount && groupStart(sb, group) < start + count;
    group++
  ) {
    const header = headerBlocks(sb, group);
    if (header > 0) start = Math.max(start, groupStart(sb, group) + header);
  }
  return start;
}

/** Whether the tables lie inside the file system, and in no header. */
export function canStay(sb: Superblock, places: TablePlaces): boolean {
  return TABLE_KINDS.every((kind) => {
    const count = lengthOf(sb, kind);
    return places[kind] + count <= sb.blockCount && clearOfHeaders(sb, places[kind], count) === places[kind];
  });
}

/** The places for all groups, of which the first have theirs in `kept`. Undefined if the tables do not fit. */
export function placeTables(sb: Superblock, kept: readonly TablePlaces[] = []): TablePlaces[] | undefined {
  if (headerBlocks(sb, 0) >= sb.blocksPerGroup)
    throw new FlashfsError(
      'limit',
      `the descriptors of ${sb.groupCount} groups do not fit in one group; use a larger --block-size, or the feature meta_bg`,
    );
  const flexGroups = has(sb, 'flex_bg') ? 2 ** sb.logFlexGroups : 1;
  const places = [...kept];
  while (places.length < sb.groupCount) {
    const first = places.length;
    const end = Math.min(sb.groupCount, alignUp(first + 1, flexGroups));
    let next = groupStart(sb, first);
    for (let group = first; group < end; group++)
      places.push({ blockBitmap: 0, inodeBitmap: 0, inodeTable: 0 });
    for (const kind of TABLE_KINDS) {
      for (let group = first; group < end; group++) {
        places[group][kind] = clearOfHeaders(sb, next, lengthOf(sb, kind));
        next = places[group][kind] + lengthOf(sb, kind);
      }
    }
    if (next > Math.min(sb.blockCount - 1, groupStart(sb, end))) return undefined;
  }
  return places;
}

export const wholeClusters = ({ clusterBlocks }: Superblock, block: number, count: number): Range => ({
  start: alignDown(block, clusterBlocks),
  end: alignUp(block + count, clusterBlocks),
});

/** The blocks of all headers and tables, in order and in whole clusters. */
export function tableRanges(sb: Superblock, places: readonly TablePlaces[]): Range[] {
  const ranges = places.flatMap((place, group) => [
    wholeClusters(sb, groupStart(sb, group), headerBlocks(sb, group)),
    ...TABLE_KINDS.map((kind) => wholeClusters(sb, place[kind], lengthOf(sb, kind))),
  ]);
  return mergeRanges(ranges.filter(({ start, end }) => start < end));
}
