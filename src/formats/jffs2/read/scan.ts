// Reads each erase block from end to end, and lists what lies in it.
//
// At each word there is erased flash, a node, or damage. A header whose CRC holds gives the node's length, so the
// scan steps over the node even if its other CRCs fail. Anything else is passed a word at a time, as Linux does,
// so a sound node right after damage is still found. Every byte that is not erased ends up in exactly one item.
// The block is read into a reused buffer, so an item must not keep any of its bytes.
import { allocate, type Endian, ERASED, isFilled, skipFill } from '../../../base/bytes.js';
import { alignDown, MAX_U32 } from '../../../base/numbers.js';
import { readU32 } from '../../../codecs/structs/struct.js';
import type { Flash } from '../../../mtd/chip/flash.js';
import { NandFlash } from '../../../mtd/chip/nand.js';
import type { PageState } from '../../../mtd/chip/page-codec.js';
import { Corrections } from '../../shared/corrections.js';
import { EMPTY_SCAN_SIZE, HEADER, MAGIC, NODE_ALIGNMENT } from '../layout.js';
import { Block } from '../structures/block.js';
import { damageAt, decodeHeader, decodeNode } from '../structures/decode.js';
import { type Jffs2Geometry, knowsEraseSize } from '../structures/geometry.js';
import { bareNode, type Damage, type Item, padded } from '../structures/nodes.js';
import { diagnose } from './diagnose.js';
import { SoundNodes } from './sound-nodes.js';
import { markZeroPadding } from './zero-padding.js';

/** Garbage on both sides of a shorter erased run is one piece of garbage. */
const GARBAGE_GAP = 256;
/** Linux stops looking if a clean marker is followed by erased bytes up to here. */
const MARKED_EMPTY_SCAN_SIZE = EMPTY_SCAN_SIZE / 8;

/** Everything in `bytes` that is not erased, in order. `base` is their offset on the device. */
export function scanBytes(bytes: Uint8Array, base: number, endian: Endian, magic = MAGIC): Item[] {
  const items: Item[] = [];
  const sound = new SoundNodes(bytes, base, endian, magic);
  let garbage: Damage | undefined;
  for (let at = 0; at + NODE_ALIGNMENT <= bytes.length; ) {
    if (readU32(bytes, at, endian) === MAX_U32) {
      at = alignDown(skipFill(bytes, ERASED, at), NODE_ALIGNMENT);
      continue;
    }
    const soundEnd = sound.addTo(items, at);
    if (soundEnd > at) {
      garbage = undefined;
      at = soundEnd;
      continue;
    }
    const offset = base + at;
    const header = decodeHeader(bytes, at, endian, magic);
    if (header && at + header.length <= bytes.length) {
      items.push(decodeNode(bytes.subarray(at, at + header.length), header, offset, endian));
      garbage = undefined;
      at += padded(header.length);
      continue;
    }
    if (!garbage || header || offset - (garbage.offset + garbage.length) > GARBAGE_GAP) {
      garbage = damageAt(offset, 0, header ? 'overrun' : 'garbage', header && { ...header, marked: false });
      items.push(garbage);
    }
    at += NODE_ALIGNMENT;
    garbage.length = base + at - garbage.offset;
  }
  return items.map((item, index) =>
    index > 0 && isPageFill(item, bytes, base) ? bareNode('padding', 0, item.offset, item.length) : item,
  );
}

/** Linux fills the end of a NAND page with bare zeros where a padding node would not fit. */
function isPageFill(item: Item, bytes: Uint8Array, base: number): boolean {
  if (item.kind !== 'damage' || item.length > HEADER.size) return false;
  return isFilled(bytes.subarray(item.offset - base, item.offset - base + item.length), 0);
}

/** Whether Linux would take the block for empty without reading on to what it holds. */
function startsEmpty(items: Item[], base: number): boolean {
  const [first, second] = items;
  if (first?.kind === 'cleanmarker' && first.offset === base && second) {
    return second.offset - base >= Math.max(MARKED_EMPTY_SCAN_SIZE, first.length + NODE_ALIGNMENT);
  }
  return first !== undefined && first.offset - base >= EMPTY_SCAN_SIZE;
}

/** NAND that was dumped without its OOB has no marks, and its bad blocks often read as zeros. */
function showsBadBlocksAsZeros(geometry: Jffs2Geometry): boolean {
  return geometry.markerSize === 0 && !geometry.nand?.oobSize && knowsEraseSize(geometry);
}

export function scanBlock(flash: Flash, geometry: Jffs2Geometry, block: Block): void {
  const faults = new Map<number, PageState>();
  const corrections = new Corrections();
  const bytes = flash.peek(block.start, flash.eraseSize, (offset, state, bits) => {
    if (state === 'corrected') corrections.add(offset, bits);
    else faults.set(offset, state);
  });
  if (showsBadBlocksAsZeros(geometry) && isFilled(bytes, 0)) {
    block.bad = true;
    block.zeroed = true;
    return;
  }
  block.pageFaults = faults.size > 0 ? faults : undefined;
  block.corrections = corrections.pages > 0 ? corrections : undefined;
  block.items = scanBytes(bytes, block.start, geometry.endian, geometry.magic);
  for (const item of block.otherItems()) {
    if (item.kind !== 'damage' || item.marked) continue;
    const from = item.offset - block.start;
    const to = item.offset - block.start + item.length;
    diagnose(item, bytes.subarray(from, to), isFilled(bytes.subarray(to), ERASED), geometry.endian);
  }
  const last = block.items.at(-1);
  block.end = last ? padded(last.offset + last.length) - block.start : 0;
  block.hidden = knowsEraseSize(geometry) && startsEmpty(block.items, block.start);
}

/** The data of a block that is marked bad, without ECC. Only NAND has such marks. */
export function readBadBlock(flash: Flash, block: Block): Uint8Array | undefined {
  if (!(flash instanceof NandFlash)) return undefined;
  const bytes = allocate(flash.eraseSize);
  flash.forEachPage(block.index, 'raw', ({ data }, page) =>
    bytes.set(data, page * flash.writeSize - block.start),
  );
  return bytes;
}

/** Reads every good block and verifies every node in it. */
export function scanFlash(flash: Flash, geometry: Jffs2Geometry): Block[] {
  const blocks = Array.from({ length: flash.blockCount }, (_, index) => {
    const block = new Block(index, flash.eraseSize);
    block.bad = flash.isBad(index);
    if (!block.bad) scanBlock(flash, geometry, block);
    return block;
  });
  markZeroPadding(flash, blocks);
  return blocks;
}
