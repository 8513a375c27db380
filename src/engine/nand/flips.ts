// Counts the flipped bits of NAND pages, block by block. It needs no file system.
import { bitCount, sum } from '../../base/numbers.js';
import { NandFlash, type NandGeometry } from '../../mtd/chip/nand.js';
import type { Page } from '../../mtd/chip/page.js';
import { isBeyondCorrection, PageCodec } from '../../mtd/chip/page-codec.js';
import { strideOf } from '../../mtd/chip/page-layout.js';
import { Partition } from '../../mtd/partition/partition.js';
import { type ByteSource, sliceSource } from '../../mtd/store/source.js';
import type { Span } from '../chip/dump.js';

export interface BlockFlips {
  /** Where the block starts in the image. */
  offset: number;
  correctedBits: number;
  /** The most bits that any one code had to correct. */
  worstStep: number;
  uncorrectablePages: number;
}

/** Where the flipped bits of a stretch of NAND pages are. Bad blocks are left out. */
export interface FlipMap {
  correctedBits: number;
  uncorrectablePages: number;
  /** How many bits one code can correct. */
  strength: number;
  /** How far apart the blocks are in the image. */
  stride: number;
  /** Only those with flips. */
  blocks: BlockFlips[];
  /** The corrected bits by their place in a byte, bit 0 first. That is the data line on which they left the chip. */
  byDataLine: number[];
}

/** A stretch of the file that holds whole NAND pages of one layout. */
export interface PagedSpan extends Span {
  geometry: NandGeometry;
  /** The file offsets of blocks that a file system takes for bad, whatever their marks say. */
  badBlocks?: readonly number[];
}

const DATA_LINES = 8;

/** A page that lacks its code is lost to a driver too. */
/** The span as a device. Its first block is the one that the span starts with. */
export function flashOver(
  source: ByteSource,
  { offset, size, geometry, badBlocks = [] }: PagedSpan,
): NandFlash {
  const flash = new NandFlash(new Partition(sliceSource(source, offset, size)).medium, geometry);
  const blockLength = strideOf(geometry) * geometry.pagesPerBlock;
  for (const bad of badBlocks) flash.treatAsBad(Math.floor((bad - offset) / blockLength));
  return flash;
}

/** Adds to `counts` the bits in which the stored page differs from the corrected one. */
function countByDataLine(stored: Uint8Array, corrected: Uint8Array, counts: number[]): void {
  for (let at = 0; at < stored.length; at++) {
    const flipped = stored[at] ^ corrected[at];
    if (flipped === 0) continue;
    for (let line = 0; line < DATA_LINES; line++) counts[line] += bitCount(flipped & (1 << line));
  }
}

function strengthOf({ ecc }: NandGeometry): number {
  if (!ecc) return 0;
  return 't' in ecc ? ecc.t : 1;
}

export function mapFlips(source: ByteSource, span: PagedSpan): FlipMap {
  const { geometry } = span;
  const pageLength = strideOf(geometry);
  const stride = pageLength * geometry.pagesPerBlock;
  const flash = flashOver(source, span);
  const codec = new PageCodec(geometry);
  const blocks: BlockFlips[] = [];
  const byDataLine = new Array<number>(DATA_LINES).fill(0);

  const locateFlips = (index: number): void => {
    const stored = source.read(span.offset + index * pageLength, pageLength);
    if (stored.length < pageLength) return;
    const page = Uint8Array.from(codec.fromStored(stored));
    codec.correct(page);
    countByDataLine(stored, codec.toStored(page), byDataLine);
  };
  for (let block = 0; geometry.ecc && block < flash.blockCount; block++) {
    if (flash.isBad(block)) continue;
    const flips = {
      offset: span.offset + block * stride,
      correctedBits: 0,
      worstStep: 0,
      uncorrectablePages: 0,
    };
    flash.forEachPage(block, 'corrected', ({ state, correction }: Page, index) => {
      if (isBeyondCorrection(state)) flips.uncorrectablePages++;
      if (state !== 'corrected') return;
      flips.correctedBits += correction.correctedBits;
      flips.worstStep = Math.max(flips.worstStep, correction.worstStep);
      locateFlips(index);
    });
    if (flips.correctedBits + flips.uncorrectablePages > 0) blocks.push(flips);
  }
  return {
    correctedBits: sum(blocks, (block) => block.correctedBits),
    uncorrectablePages: sum(blocks, (block) => block.uncorrectablePages),
    strength: strengthOf(geometry),
    stride,
    blocks,
    byDataLine,
  };
}

/** One map of several stretches that lie one after another. Undefined if none has a code to find flips by. */
export function joinFlips(maps: readonly FlipMap[]): FlipMap | undefined {
  const checked = maps.find(({ strength }) => strength > 0);
  if (!checked) return undefined;
  return {
    ...checked,
    correctedBits: sum(maps, (map) => map.correctedBits),
    uncorrectablePages: sum(maps, (map) => map.uncorrectablePages),
    blocks: maps.flatMap((map) => map.blocks),
    byDataLine: checked.byDataLine.map((_, line) => sum(maps, (map) => map.byDataLine[line])),
  };
}
