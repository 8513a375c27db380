// Decides where a file system ends among other data. An edit may erase whatever is claimed here, so doubt means no.
//
// The log is followed from node to node, across any amount of erased space and a limited amount of damage. It ends
// where another partition's nodes begin (neighbours.ts). After the last
// node, the file system still owns what a power cut may have left of one more, and the erased space that follows.
import { ERASED } from '../../../base/bytes.js';
import { alignDown, alignUp, bitCount, type Range, sum } from '../../../base/numbers.js';
import { HEADER, MIN_ERASE_SIZE, WORD } from '../layout.js';
import type { Scanner } from '../read/scan.js';
import { endOf, type Item, isGap } from '../structures/items.js';
import { findNeighbour } from './neighbours.js';
import { isFirstRoot, LONGEST_DAMAGE, startsLikeNode } from './start.js';

/** More cleared bits than this in erased space are somebody's data. */
const STRAY_BITS = 4;

export interface Extent {
  size: number;
  items: Item[];
  /** As in `Found`. */
  ownSize?: number;
  /** Another file system begins somewhere in here. */
  unknownBoundary?: Range;
}

/** The items up to the last node, and those that follow it until the search gave up or came to `limit`. */
function followLog(scanner: Scanner, limit: number): { log: Item[]; rest: Item[] } {
  const log: Item[] = [];
  let rest: Item[] = [];
  let budget = LONGEST_DAMAGE;
  for (let at = 0; at < limit && budget > 0; ) {
    const item = scanner.itemAt(at, at + budget);
    rest.push(item);
    at = endOf(item);
    if (item.kind === 'node') {
      for (const each of rest) log.push(each);
      rest = [];
      budget = LONGEST_DAMAGE;
    } else if (item.kind !== 'erased') budget -= item.length;
  }
  return { log, rest };
}

function isStrayBits({ source }: Scanner, { at, length }: Item): boolean {
  return length <= WORD && sum(source.read(at, length), (byte) => bitCount(byte ^ ERASED)) <= STRAY_BITS;
}

/** How many of the items after the last node are still the file system's. */
function countOwn(scanner: Scanner, rest: Item[], isFresh: boolean): number {
  const { size } = scanner.source;
  const isDump = size % MIN_ERASE_SIZE === 0;
  const reachesEnd = rest.length > 0 && endOf(rest[rest.length - 1]) === size;
  // Only a log that has wrapped can have blocks of dead data at the device's end.
  const mayEndInOldBlocks = isDump && reachesEnd && !isFresh;
  const [first, second] = rest;
  let count = 0;
  if (first && first.kind !== 'erased') {
    const gapAt = rest.findIndex(isGap);
    const isBrokenNode = startsLikeNode(scanner, first.at);
    const isPadding = first.kind === 'zeros' && (!second || first.length < HEADER.size);
    if (gapAt >= 0 && (isBrokenNode || isDump)) count = gapAt;
    else if (mayEndInOldBlocks || (isBrokenNode && reachesEnd)) return rest.length;
    else if (isBrokenNode || isPadding || (first.length <= WORD && second?.kind === 'erased')) count = 1;
  }
  while (count < rest.length && (rest[count].kind === 'erased' || isStrayBits(scanner, rest[count]))) count++;
  const next = rest[count];
  // Another partition would start on a block boundary, and with neither zeros nor a node.
  const isOldestBlock =
    next && (next.at % MIN_ERASE_SIZE !== 0 || next.kind === 'zeros' || startsLikeNode(scanner, next.at));
  return mayEndInOldBlocks && isOldestBlock ? rest.length : count;
}

function extentOf(scanner: Scanner, { log, rest }: ReturnType<typeof followLog>): Extent {
  const isFresh = log[0]?.kind === 'node' && isFirstRoot(log[0]);
  const items = log.concat(rest.slice(0, countOwn(scanner, rest, isFresh)));
  const last = items[items.length - 1];
  const end = endOf(last);
  if (end === scanner.source.size || last.kind !== 'erased') return { size: end, items };
  // What follows may itself begin with erased bytes.
  return { size: Math.max(last.at, alignDown(end, MIN_ERASE_SIZE)), items };
}

/** The file system starts at the first byte of the scanner's source. */
export function findExtent(scanner: Scanner): Extent {
  const all = followLog(scanner, scanner.source.size);
  const next = findNeighbour(all.log);
  if (!next || 'kind' in next) return { ...extentOf(scanner, all), unknownBoundary: next };
  const own = followLog(scanner, next.start);
  const extent = extentOf(scanner, own);
  const ownSize = alignUp(endOf(own.log[own.log.length - 1]), MIN_ERASE_SIZE);
  // A used log may have its free space at its start.
  const isSure =
    next.beginsImage || extent.size <= ownSize || extent.size < alignDown(next.start, MIN_ERASE_SIZE);
  return isSure ? extent : { ...extent, ownSize };
}

/** The file system is known to fill the scanner's source. */
export function wholeExtent(scanner: Scanner): Extent {
  const { size } = scanner.source;
  const items: Item[] = [];
  for (let at = 0; at < size; at = endOf(items[items.length - 1])) items.push(scanner.itemAt(at, size));
  return { size, items };
}
