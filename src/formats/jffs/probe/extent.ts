// Decides where a file system ends among other data. An edit may erase whatever is claimed here, so doubt means no.
//
// The log is followed from node to node, across any amount of erased space and a limited amount of damage. It ends
// where a node repeats an inode's version after a gap, since that must be another partition's. After the last
// node, the file system still owns what a power cut may have left of one more, and the erased space that follows.
import { ERASED } from '../../../base/bytes.js';
import { alignDown, bitCount, sum } from '../../../base/numbers.js';
import { HEADER, MIN_ERASE_SIZE, WORD } from '../layout.js';
import type { Scanner } from '../read/scan.js';
import { endOf, type Item, isAccurate, isGap } from '../structures/items.js';
import { isFirstRoot, LONGEST_DAMAGE, startsLikeNode } from './start.js';

/** More cleared bits than this in erased space are somebody's data. */
const STRAY_BITS = 4;

export interface Extent {
  size: number;
  items: Item[];
}

/** The items up to the last node, and those that follow it until the search gave up. */
function followLog(scanner: Scanner): { log: Item[]; rest: Item[] } {
  const log: Item[] = [];
  const versions = new Set<string>();
  let rest: Item[] = [];
  let budget = LONGEST_DAMAGE;
  for (let at = 0; at < scanner.source.size && budget > 0; ) {
    const item = scanner.itemAt(at, at + budget);
    if (isAccurate(item)) {
      const key = `${item.header.ino} ${item.header.version}`;
      // A version that comes again, and not straight after a node, belongs to the next partition.
      if (versions.has(key) && rest.length > 0) break;
      versions.add(key);
    }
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

/** The file system starts at the first byte of the scanner's source. */
export function findExtent(scanner: Scanner): Extent {
  const { log, rest } = followLog(scanner);
  const isFresh = log[0]?.kind === 'node' && isFirstRoot(log[0]);
  const items = log.concat(rest.slice(0, countOwn(scanner, rest, isFresh)));
  const last = items[items.length - 1];
  const end = endOf(last);
  if (end === scanner.source.size || last.kind !== 'erased') return { size: end, items };
  // What follows may itself begin with erased bytes.
  return { size: Math.max(last.at, alignDown(end, MIN_ERASE_SIZE)), items };
}

/** The file system is known to fill the scanner's source. */
export function wholeExtent(scanner: Scanner): Extent {
  const { size } = scanner.source;
  const items: Item[] = [];
  for (let at = 0; at < size; at = endOf(items[items.length - 1])) items.push(scanner.itemAt(at, size));
  return { size, items };
}
