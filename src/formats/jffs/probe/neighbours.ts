// Gathers the evidence for where a JFFS file system ends and another begins; shared/boundary.ts weighs it.
//
// Garbage collection gives what it moves a new version, so within one log no version of an inode comes twice.
import { type Clash, findBoundary, type Piece, Ties, type UnknownBoundary } from '../../shared/boundary.js';
import { MIN_ERASE_SIZE } from '../layout.js';
import { endOf, type Header, type Item, isAccurate, isGap } from '../structures/items.js';
import { isFirstRoot } from './start.js';

const stampOf = ({ ino, atime }: Header): string => `${ino} ${atime}`;

/** The first piece of the next file system. Undefined if all these items may be one log. */
export function findNeighbour(log: Item[]): Piece | UnknownBoundary | undefined {
  const pieces: Piece[] = [];
  const clashes: Clash[] = [];
  const ties = new Ties();
  const versions = new Map<string, { header: Header; piece: number }>();
  let followsGap = true;
  for (const item of log) {
    followsGap ||= isGap(item);
    if (!isAccurate(item)) continue;
    const { header, at } = item;
    const beginsImage = isFirstRoot(item);
    if (followsGap || beginsImage || at % MIN_ERASE_SIZE === 0)
      pieces.push({ start: at, end: at, beginsImage });
    followsGap = false;
    const piece = pieces.length - 1;
    pieces[piece].end = endOf(item);
    ties.add(stampOf(header), piece);
    const key = `${header.ino} ${header.version}`;
    const earlier = versions.get(key);
    versions.set(key, { header, piece });
    if (!earlier) continue;
    clashes.push({ earlier: earlier.piece, later: piece });
    if (stampOf(earlier.header) === stampOf(header)) ties.distrust(stampOf(header));
  }
  const boundary = findBoundary({ pieces, clashes, otherData: [], ties: () => ties });
  if (boundary?.kind === 'neighbour') return pieces[boundary.piece];
  return boundary?.kind === 'unknown' ? boundary : undefined;
}
