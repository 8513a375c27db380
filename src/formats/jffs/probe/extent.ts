// Decides where a file system ends among other data. What it claims, an edit may erase.
import { ERASED } from '../../../base/bytes.js';
import { alignDown, bitCount, sum } from '../../../base/numbers.js';
import { endOf, type Item, isAccurate } from '../items.js';
import { HEADER, MIN_ERASE_SIZE, WORD } from '../layout.js';
import type { Scanner } from '../scan.js';
import { LONGEST_WRECK, startsLikeNode } from './start.js';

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
  let budget = LONGEST_WRECK;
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
      [rest, budget] = [[], LONGEST_WRECK];
    } else if (item.kind !== 'erased') budget -= item.length;
  }
  return { log, rest };
}

function isStray({ source }: Scanner, { at, length }: Item): boolean {
  return length <= WORD && sum(source.read(at, length), (byte) => bitCount(byte ^ ERASED)) <= STRAY_BITS;
}

/** How many of the items after the last node are still the file system's. */
function countOwn(scanner: Scanner, rest: Item[]): number {
  const isFreeSpace = ({ kind, length }: Item): boolean => kind === 'erased' && length >= MIN_ERASE_SIZE;
  const [first] = rest;
  let count = 0;
  if (first && first.kind !== 'erased') {
    const gapAt = rest.findIndex(isFreeSpace);
    const isShort = first.length < HEADER.size && (first.kind === 'zeros' || rest[1]?.kind === 'erased');
    // The wreck of a last write reaches to the free space, or to the end of the image.
    if (startsLikeNode(scanner, first.at)) count = gapAt >= 0 ? gapAt : countWreck(scanner, rest);
    else if (isShort) count = 1;
  }
  while (count < rest.length && (rest[count].kind === 'erased' || isStray(scanner, rest[count]))) count++;
  return count;
}

function countWreck({ source }: Scanner, rest: Item[]): number {
  return endOf(rest[rest.length - 1]) === source.size ? rest.length : 1;
}

/** The file system starts at the first byte of the scanner's source. */
export function findExtent(scanner: Scanner): Extent {
  const { log, rest } = followLog(scanner);
  const isZeroPadded =
    rest.length === 1 && rest[0].kind === 'zeros' && endOf(rest[0]) === scanner.source.size;
  const items = log.concat(isZeroPadded ? rest : rest.slice(0, countOwn(scanner, rest)));
  const last = items[items.length - 1];
  const end = endOf(last);
  if (end === scanner.source.size || last.kind !== 'erased') return { size: end, items };
  // What follows may itself begin with erased bytes.
  return { size: Math.max(last.at, alignDown(end, MIN_ERASE_SIZE)), items };
}
