// Moves one page from one layout to another: its data, its free bytes in order, and its bad-block mark.
import { ERASED, isFilled, sameBytes } from '../../base/bytes.js';
import { bitCount, sum } from '../../base/numbers.js';
import { oobMarker } from '../../formats/jffs2/structures/geometry.js';
import { usedOffsets } from '../../mtd/chip/ecc-choice.js';
import { isBeyondCorrection, PageCodec } from '../../mtd/chip/page-codec.js';
import { codeOffsets, freeOffsets, markOffsets, type PageLayout } from '../../mtd/chip/page-layout.js';

/** Free bytes often have no code. If they have lost no more bits than this, nothing was written to them. */
const STRAY_BITS = 2;
const CLEAN_MARKERS = [oobMarker('little'), oobMarker('big')];
/** Linux cuts a clean marker to the free bytes there are, but its magic is enough to know it by. */
const MARKER_MAGIC_LENGTH = 2;

const holdsNothing = (bytes: Uint8Array): boolean =>
  sum(bytes, (byte) => bitCount(byte ^ ERASED)) <= STRAY_BITS;

/** Whether a page's free bytes are JFFS2's clean marker and nothing else. */
function isCleanMarker(free: Uint8Array): boolean {
  return CLEAN_MARKERS.some(
    (marker) =>
      sameBytes(free.subarray(0, MARKER_MAGIC_LENGTH), marker.subarray(0, MARKER_MAGIC_LENGTH)) &&
      holdsNothing(free.subarray(marker.length)),
  );
}

/** Carries the free bytes of one layout's OOB over to those of another. */
export class FreeBytes {
  private readonly from: number[];
  private readonly to: number[];
  /** Bytes of the old OOB that are neither free, code nor mark, and yet may hold something. */
  private readonly others: number[];

  constructor(from: PageLayout, to: PageLayout) {
    this.from = usedOffsets(from);
    this.to = to.oobSize === 0 ? [] : freeOffsets(to);
    const known = new Set([...this.from, ...codeOffsets(from.ecc), ...markOffsets(from)]);
    const all = Array.from({ length: from.free ? 0 : from.oobSize }, (_, offset) => offset);
    this.others = all.filter((offset) => !known.has(offset));
  }

  /** `holds` is what the free bytes amount to. A clean marker always fits, since it may be cut. */
  carry(oob: Uint8Array, into: Uint8Array): { holds: 'nothing' | 'marker' | 'tags'; fits: boolean } {
    if (isFilled(oob, ERASED)) return { holds: 'nothing', fits: true };
    const free = Uint8Array.from(this.from, (offset) => oob[offset]);
    const hasOthers = !holdsNothing(Uint8Array.from(this.others, (offset) => oob[offset]));
    if (holdsNothing(free)) return { holds: 'nothing', fits: !hasOthers };
    for (const [index, byte] of free.subarray(0, this.to.length).entries()) into[this.to[index]] = byte;
    if (isCleanMarker(free)) return { holds: 'marker', fits: !hasOthers };
    return { holds: 'tags', fits: !hasOthers && holdsNothing(free.subarray(this.to.length)) };
  }
}

/**
 * Changes the codes of a page until its ECC fails. A fresh code would make damaged data look sound, and the old one
 * means nothing in the new layout. A spoilt code can pass for a correctable one by chance, so each try is checked.
 */
function spoilCodes(codec: PageCodec, page: Uint8Array): void {
  const { ecc, pageSize } = codec.layout;
  const offsets = codeOffsets(ecc).map((offset) => pageSize + offset);
  const codes = offsets.map((offset) => page[offset]);
  for (let mask = 0xff; mask > 0; mask--) {
    for (const [index, offset] of offsets.entries()) page[offset] = codes[index] ^ mask;
    if (codec.correct(Uint8Array.from(page)).state === 'uncorrectable') return;
  }
}

export interface RecodedPage {
  /** Valid until the next page is recoded. */
  stored: Uint8Array;
  correctedBits: number;
  isLost: boolean;
  /** False if some of its free bytes have no place in the new layout. */
  fits: boolean;
}

export class PageRecoder {
  private readonly from: PageCodec;
  private readonly to: PageCodec;
  private readonly free: FreeBytes;
  private readonly oldPage: Uint8Array;
  private readonly newPage: Uint8Array;

  constructor(from: PageLayout, to: PageLayout) {
    this.from = new PageCodec(from);
    this.to = new PageCodec(to);
    this.free = new FreeBytes(from, to);
    this.oldPage = new Uint8Array(this.from.stride);
    this.newPage = new Uint8Array(this.to.stride);
  }

  /** `mark` says whether the page is to have a bad-block mark: in any case, if it has one now, or not at all. */
  recode(stored: Uint8Array, mark: 'set' | 'keep' | 'none'): RecodedPage {
    const { from, to, oldPage, newPage } = this;
    const { pageSize } = from.layout;
    oldPage.set(from.fromStored(stored));
    const hasMark = markOffsets(from.layout).some((offset) => oldPage[pageSize + offset] !== ERASED);
    const { state, correctedBits } = from.correct(oldPage);
    const isLost = isBeyondCorrection(state);

    const data = oldPage.subarray(0, pageSize);
    newPage.fill(ERASED).set(data);
    const { holds, fits } = this.free.carry(oldPage.subarray(pageSize), newPage.subarray(pageSize));
    if (mark === 'set' || (mark === 'keep' && hasMark))
      for (const offset of markOffsets(to.layout)) newPage[pageSize + offset] = 0;
    // A page with at most a clean marker is yet to be programmed, which a code would prevent.
    const isProgrammed = isLost || holds === 'tags' || !isFilled(data, ERASED);
    if (isProgrammed) to.addCodes(newPage);
    if (isLost && to.layout.ecc) spoilCodes(to, newPage);
    return { stored: to.toStored(newPage), correctedBits: isLost ? 0 : correctedBits, isLost, fits };
  }
}
