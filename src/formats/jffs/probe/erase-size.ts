// Infers the erase size, which is stored nowhere.
//
// A node holds at most half a block of data, so the largest node gives the smallest possible size. If files were cut
// into pieces of exactly that length, it is the true one. Otherwise we assume the usual size, halved until the image's
// length and the log's head fall on block boundaries, and write only nodes that suit the smallest size.
import { sum } from '../../../base/numbers.js';
import {
  DEFAULT_ERASE_SIZE,
  FIRST_VERSION,
  HEADER,
  MIN_ERASE_SIZE,
  RESERVED_BLOCKS,
  WORD,
} from '../layout.js';
import { chunkSize, type Geometry } from '../structures/geometry.js';
import { endOf, isAccurate, isGap, type Node } from '../structures/items.js';
import type { Extent } from './extent.js';

type EraseSize = Pick<Geometry, 'eraseSize' | 'eraseSizeSource' | 'longestNode'>;

/** On a device with fewer blocks Linux could hardly write, so such an erase size is unlikely. */
const FEWEST_BLOCKS = RESERVED_BLOCKS + 2;

export function knownEraseSize(eraseSize: number, eraseSizeSource: Geometry['eraseSizeSource']): EraseSize {
  return { eraseSize, eraseSizeSource, longestNode: chunkSize(eraseSize) };
}

/** Whether data was cut to fit this chunk size, as a build, a long write or garbage collection cuts it. */
function isCutAt(nodes: Node[], chunk: number): boolean {
  const isSplitByBuild = nodes.some(({ header }, index) => {
    const next = nodes[index + 1]?.header;
    // Linux creates a file empty, so its own writes of whole pages do not look like this.
    const isFullFirst = header.version === FIRST_VERSION && header.dsize === chunk;
    return isFullFirst && next?.ino === header.ino && next.dsize > 0 && next.mtime === header.mtime;
  });
  const isFull = ({ length, header }: Node): boolean =>
    length === chunk || header.dsize === chunk - HEADER.size;
  // Whole files can have that length by chance.
  const full = nodes.filter(isFull);
  return isSplitByBuild || (full.length > 1 && full.some(({ header }) => header.offset > 0));
}

/** Offsets that must be block boundaries. */
function boundaries({ items, size }: Extent): number[] {
  // Garbage after the gap is a half-erased block, which can start anywhere.
  const heads = items.filter(
    (item, index) => isGap(item) && items[index + 1] && items[index + 1].kind !== 'damage',
  );
  const offsets = items.some(isGap) && size % MIN_ERASE_SIZE === 0 ? [size, ...heads.map(endOf)] : [];
  return offsets.filter((offset) => offset % MIN_ERASE_SIZE === 0);
}

export function inferEraseSize(extent: Extent): EraseSize {
  const nodes = extent.items.filter(isAccurate);
  let least = MIN_ERASE_SIZE;
  for (const { header } of nodes) while (chunkSize(least) < header.dsize) least *= 2;
  if (isCutAt(nodes, chunkSize(least))) return knownEraseSize(least, 'node sizes');

  const offsets = boundaries(extent);
  const free = sum(extent.items.filter(isGap), ({ length }) => length);
  const fits = (size: number): boolean =>
    offsets.length === 0 ||
    (extent.size >= FEWEST_BLOCKS * size && free >= size && offsets.every((at) => at % size === 0));
  let eraseSize = Math.max(least, DEFAULT_ERASE_SIZE);
  while (eraseSize > least && !fits(eraseSize)) eraseSize /= 2;
  // One word short of a full chunk, so that the next mount does not take our own nodes as proof of the size.
  return { eraseSize, eraseSizeSource: 'assumed', longestNode: chunkSize(least) - WORD };
}
