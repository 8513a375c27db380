// Tells what a power cut leaves from real damage, since the first is normal and the second means lost data.
//
// A cut program leaves a torn node: its end is still erased, and its checksum fails in a way that more cleared bits
// would mend. Either it is the last node, or the inode's next node uses the same version again.
//
// A cut erase can only hit the oldest block, from which nothing is needed any more. It leaves that block erased at
// one end, with pieces of nodes at the other. So damage counts as half-erased only before the first live node.
//
// One broken node is often scanned as several items. The first gets the cause, and the others are its debris.
import { ERASED, isFilled, lengthWithoutFill } from '../../../base/bytes.js';
import { alignDown, isPowerOfTwo, MAX_U16 } from '../../../base/numbers.js';
import { HEADER, VOID, WORD } from '../layout.js';
import { chunkSize } from '../structures/geometry.js';
import {
  type Cause,
  type Damage,
  endOf,
  type Item,
  isAccurate,
  nodeLength,
  type StoredHeader,
} from '../structures/items.js';
import type { Mounted } from './mounted.js';
import { logOffset } from './space.js';

function isWordFilledWith({ flash }: Mounted, at: number, value: number): boolean {
  return at + WORD <= flash.storedSize && isFilled(flash.read(at, WORD), value);
}

/** One flipped bit changes a byte sum by a power of two. */
export function mayBeBitFlip({ excess }: Damage): boolean {
  return isPowerOfTwo(Math.abs(excess));
}

/** Where the node would end if it were whole. */
function claimedEnd({ geometry }: Mounted, item: Damage): number {
  const { nsize = 0, dsize = 0 } = item.header ?? {};
  return Math.max(endOf(item), item.at + nodeLength(nsize, Math.min(dsize, chunkSize(geometry.eraseSize))));
}

/** An erase that is cut may have cleared either end of its block. */
function isInHalfErasedBlock(mounted: Mounted, at: number): boolean {
  const { head, length } = mounted.ring;
  const { eraseSize } = mounted.geometry;
  if (alignDown(at, eraseSize) !== head || length <= eraseSize) return false;
  return (
    isWordFilledWith(mounted, head, ERASED) || isWordFilledWith(mounted, head + eraseSize - WORD, ERASED)
  );
}

/** Returns a test of whether a cut erase may have taken the nodes that followed a given place. */
export function lostToCutErase(mounted: Mounted): (at: number) => boolean {
  const lastHalfErased = mounted.ring.items.findLast(
    (item) => item.kind === 'damage' && item.cause === 'half-erased',
  );
  const reach = lastHalfErased ? logOffset(mounted, lastHalfErased.at) : 0;
  return (at) => logOffset(mounted, at) < reach || isInHalfErasedBlock(mounted, at);
}

/** Whether the oldest block is erased from somewhere in this item to its end. */
function isCutByErase(mounted: Mounted, item: Damage): boolean {
  if (!isInHalfErasedBlock(mounted, item.at)) return false;
  const blockEnd = mounted.ring.head + mounted.geometry.eraseSize;
  const from = Math.min(item.header ? claimedEnd(mounted, item) - 1 : endOf(item), blockEnd - WORD);
  return isFilled(mounted.flash.read(from, blockEnd - from), ERASED);
}

function followsErasedEnd({ ring, geometry }: Mounted, previous?: Item): boolean {
  const blockEnd = ring.head + geometry.eraseSize;
  const isErased =
    previous?.kind === 'erased' || (previous?.kind === 'damage' && previous.cause === 'half-erased');
  return isErased && previous.at < blockEnd && endOf(previous) >= blockEnd;
}

/** Before an erase, the part of a node that would outlast it is zeroed. */
function isZeroedForErase(mounted: Mounted, item: Damage): boolean {
  const { eraseSize } = mounted.geometry;
  const boundary = alignDown(item.at, eraseSize) + eraseSize;
  if (!item.header || claimedEnd(mounted, item) <= boundary) return false;
  if (item.header.accurate === VOID) return true;
  const firstZeroed = Math.max(boundary, item.at + HEADER.size);
  return (
    !mayBeBitFlip(item) &&
    (isWordFilledWith(mounted, boundary, 0) || isWordFilledWith(mounted, firstZeroed, 0))
  );
}

/** Programming only clears bits, so an unfinished checksum has every bit of the right one. */
function hasUnfinishedChecksum({ chksum }: StoredHeader, excess: number): boolean {
  return chksum === MAX_U16 || ((chksum + excess) & ~chksum) === 0;
}

function isTornHeader({ flash }: Mounted, item: Damage, header: StoredHeader, isLast: boolean): boolean {
  const endsErased = flash.read(endOf(item) - 1, 1)[0] === ERASED;
  return hasUnfinishedChecksum(header, item.excess) && (endsErased || isLast);
}

/** Whether a name or data checksum fails because the program stopped early. */
function isTornBody(
  { flash, model, scanner }: Mounted,
  item: Damage,
  header: StoredHeader,
  isLast: boolean,
): boolean {
  // Bits that were never cleared can only make the sum too large.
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

/** How far the pieces of a broken node can reach. Erased words in its data split it into several items. */
function debrisEnd(mounted: Mounted, item: Damage): number {
  const stopsInHeader = !item.header || item.header.nsize === ERASED;
  if (stopsInHeader && (item.cause === 'torn' || item.cause === 'void')) return endOf(item);
  return item.header ? claimedEnd(mounted, item) : endOf(item) + chunkSize(mounted.geometry.eraseSize);
}

/** Gives each piece of damage its cause. */
export function diagnose(mounted: Mounted): void {
  const { ring, model, scanner } = mounted;
  const firstLive = ring.items.findIndex((item) => model.isLive(item));
  const firstNode = ring.items.findIndex(({ kind }) => kind === 'node');
  // An unpadded image was never on flash, so being last is no excuse for a node in it.
  const lastNode = ring.isUnpadded ? ring.items.length : ring.items.findLastIndex(isAccurate);
  let brokenNode = { start: 0, end: 0 };
  ring.items.forEach((item, index) => {
    if (item.kind === 'node') brokenNode = { start: 0, end: 0 };
    if (item.kind !== 'damage') return;
    const isHeaderless = item.problem === 'garbage' && !scanner.hasDamagedMagic(item.at);
    if (isHeaderless && item.at >= brokenNode.start && item.at < brokenNode.end) {
      item.cause = 'debris';
      return;
    }
    // Linux erases several blocks in one go, and zeroes only what outlasts the last of them.
    const startsLog = index < firstNode && (ring.head > 0 || isWordFilledWith(mounted, 0, ERASED));
    const hasLostItsStart = isHeaderless && (startsLog || followsErasedEnd(mounted, ring.items[index - 1]));
    const isErasing =
      index < firstLive &&
      (hasLostItsStart || isCutByErase(mounted, item) || isZeroedForErase(mounted, item));
    item.cause = isErasing ? 'half-erased' : causeOf(mounted, item, index > lastNode);
    brokenNode = { start: item.at, end: debrisEnd(mounted, item) };
  });
}
