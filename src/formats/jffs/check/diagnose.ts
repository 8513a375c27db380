// Tells what a power cut leaves from damage.
import { ERASED, isFilled, lengthWithoutFill } from '../../../base/bytes.js';
import { alignDown, isPowerOfTwo, MAX_U16 } from '../../../base/numbers.js';
import { HEADER, VOID, WORD } from '../layout.js';
import type { Mounted } from '../read/mount.js';
import { logOffset } from '../read/space.js';
import {
  type Cause,
  type Damage,
  endOf,
  type Header,
  type Item,
  isAccurate,
  nodeLength,
} from '../structures/items.js';
import { chunkSize } from '../structures/shape.js';

function isWordOf({ flash }: Mounted, at: number, value: number): boolean {
  return at + WORD <= flash.storedSize && isFilled(flash.read(at, WORD), value);
}

export function mayBeBitFlip({ excess }: Damage): boolean {
  return isPowerOfTwo(Math.abs(excess));
}

/** Where the node would end if it were whole. */
function claimedEnd({ shape }: Mounted, item: Damage): number {
  const { nsize = 0, dsize = 0 } = item.header ?? {};
  return Math.max(endOf(item), item.at + nodeLength(nsize, Math.min(dsize, chunkSize(shape.eraseSize))));
}

/** An erase that is cut may have cleared either end of its block. */
function isInHalfErasedBlock(mounted: Mounted, at: number): boolean {
  const { head, length } = mounted.ring;
  const { eraseSize } = mounted.shape;
  if (alignDown(at, eraseSize) !== head || length <= eraseSize) return false;
  return isWordOf(mounted, head, ERASED) || isWordOf(mounted, head + eraseSize - WORD, ERASED);
}

/** Tells whether an erase that was cut may have taken what came after a place in the log. */
export function erasureTest(mounted: Mounted): (at: number) => boolean {
  const wreck = mounted.ring.items.findLast((item) => item.kind === 'damage' && item.cause === 'half-erased');
  const reach = wreck ? logOffset(mounted, wreck.at) : 0;
  return (at) => logOffset(mounted, at) < reach || isInHalfErasedBlock(mounted, at);
}

/** Whether the oldest block is erased from somewhere in this item to its end. */
function isCutByErase(mounted: Mounted, item: Damage): boolean {
  if (!isInHalfErasedBlock(mounted, item.at)) return false;
  const blockEnd = mounted.ring.head + mounted.shape.eraseSize;
  const from = Math.min(item.header ? claimedEnd(mounted, item) - 1 : endOf(item), blockEnd - WORD);
  return isFilled(mounted.flash.read(from, blockEnd - from), ERASED);
}

function followsErasedEnd({ ring, shape }: Mounted, previous?: Item): boolean {
  const blockEnd = ring.head + shape.eraseSize;
  const isErased =
    previous?.kind === 'erased' || (previous?.kind === 'damage' && previous.cause === 'half-erased');
  return isErased && previous.at < blockEnd && endOf(previous) >= blockEnd;
}

/** Before an erase, the part of a node that would outlast it is zeroed. */
function isZeroedForErase(mounted: Mounted, item: Damage): boolean {
  const { eraseSize } = mounted.shape;
  const boundary = alignDown(item.at, eraseSize) + eraseSize;
  if (!item.header || claimedEnd(mounted, item) <= boundary) return false;
  if (item.header.accurate === VOID) return true;
  const firstZeroed = Math.max(boundary, item.at + HEADER.size);
  return !mayBeBitFlip(item) && (isWordOf(mounted, boundary, 0) || isWordOf(mounted, firstZeroed, 0));
}

/** Programming only clears bits, so an unfinished checksum has every bit of the right one. */
function hasUnfinishedChecksum({ chksum }: Header, excess: number): boolean {
  return chksum === MAX_U16 || ((chksum + excess) & ~chksum) === 0;
}

function isTornHeader({ flash }: Mounted, item: Damage, header: Header, isLast: boolean): boolean {
  const endsErased = flash.read(endOf(item) - 1, 1)[0] === ERASED;
  return hasUnfinishedChecksum(header, item.excess) && (endsErased || isLast);
}

function isTornBody(
  { flash, model, scanner }: Mounted,
  item: Damage,
  header: Header,
  isLast: boolean,
): boolean {
  if (item.excess < 0) return false;
  // A write that never completed leaves its version to the inode's next one.
  const next = model.inodes.get(header.ino)?.nodes.find((node) => node.header.version >= header.version);
  if (next) return next.header.version === header.version;
  const end =
    item.problem === 'name-checksum'
      ? HEADER.size + header.nsize
      : nodeLength(header.nsize, 0) + header.dsize;
  const lastByte = flash.read(item.at + end - 1, 1)[0];
  const lacksData =
    item.problem === 'name-checksum' && header.dsize > 0 && scanner.itemAt(endOf(item)).kind === 'node';
  return lastByte === ERASED || ((isLast || lacksData) && (item.excess & ~lastByte) === 0);
}

function causeOf(mounted: Mounted, item: Damage, isLast: boolean): Cause {
  const { header, problem } = item;
  if (problem === 'truncated-image') return 'damaged';
  if (!header) {
    // One word is too little to have been a node.
    return lengthWithoutFill(mounted.flash.read(item.at, item.length), 0) <= WORD ? 'torn' : 'damaged';
  }
  if (problem === 'header-checksum') {
    if (header.accurate === VOID && hasUnfinishedChecksum(header, item.excess)) return 'void';
    return isTornHeader(mounted, item, header, isLast) ? 'torn' : 'damaged';
  }
  if (header.accurate === VOID) return 'void';
  const failsSum = problem === 'name-checksum' || problem === 'data-checksum';
  return failsSum && isTornBody(mounted, item, header, isLast) ? 'torn' : 'damaged';
}

/** Erased words split the remains of one node into many items, which reach no further than this. */
function debrisEnd(mounted: Mounted, item: Damage): number {
  const stopsInHeader = !item.header || item.header.nsize === ERASED;
  if (stopsInHeader && (item.cause === 'torn' || item.cause === 'void')) return endOf(item);
  return item.header ? claimedEnd(mounted, item) : endOf(item) + chunkSize(mounted.shape.eraseSize);
}

/** Gives each piece of damage its cause. */
export function diagnose(mounted: Mounted): void {
  const { ring, model, scanner } = mounted;
  const firstLive = ring.items.findIndex((item) => model.isLive(item));
  const firstNode = ring.items.findIndex(({ kind }) => kind === 'node');
  // No power cut has met an image that was never on flash.
  const lastNode = ring.isUnpadded ? ring.items.length : ring.items.findLastIndex(isAccurate);
  let wreck = { start: 0, end: 0 };
  ring.items.forEach((item, index) => {
    if (item.kind === 'node') wreck = { start: 0, end: 0 };
    if (item.kind !== 'damage') return;
    const isLoose = item.problem === 'garbage' && !scanner.hasSpoiltMagic(item.at);
    if (isLoose && item.at >= wreck.start && item.at < wreck.end) {
      item.cause = 'debris';
      return;
    }
    // Linux erases several blocks in one go, and zeroes only what outlasts the last of them.
    const startsLog = index < firstNode && (ring.head > 0 || isWordOf(mounted, 0, ERASED));
    const hasLostItsStart = isLoose && (startsLog || followsErasedEnd(mounted, ring.items[index - 1]));
    const isErasing =
      index < firstLive &&
      (hasLostItsStart || isCutByErase(mounted, item) || isZeroedForErase(mounted, item));
    item.cause = isErasing ? 'half-erased' : causeOf(mounted, item, index > lastNode);
    wreck = { start: item.at, end: debrisEnd(mounted, item) };
  });
}
