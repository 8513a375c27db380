// What the OOB of a NAND dump says: where the clean markers are, and which pages can show the chip's ECC.
import { type Endian, ERASED, indexOfBytes, isFilled } from '../../../base/bytes.js';
import type { PagedImage } from '../../../mtd/chip/candidates.js';
import { rangesOfBytes } from '../../../mtd/chip/description/ranges.js';
import { assumedEcc, isComplete, OobSample } from '../../../mtd/chip/oob-sample.js';
import { freeOffsets } from '../../../mtd/chip/page-layout.js';
import { OOB_MARKER } from '../layout.js';
import { type NandShape, oobMarker } from '../structures/geometry.js';

const SAMPLE_PAGES = 64;

export interface OobSurvey {
  nand: NandShape;
  /** The data offsets of the pages that carry a clean marker. */
  markers: number[];
}

/** The marker's bytes in this order, with any others between them, as split free bytes leave it. */
function splitMarkerIn(oob: Uint8Array, marker: Uint8Array): number[] | undefined {
  const start = indexOfBytes(oob, marker.subarray(0, OOB_MARKER.fields.magic.size));
  if (start < 0) return undefined;
  const offsets = [start];
  for (const byte of marker.subarray(1)) {
    const next = oob.indexOf(byte, offsets[offsets.length - 1] + 1);
    if (next < 0) return undefined;
    offsets.push(next);
  }
  return offsets;
}

/** The OOB offset of each byte of a clean marker. Linux writes as much of it as fits the first `free` bytes. */
function markerIn(oob: Uint8Array, marker: Uint8Array, free: readonly number[]): number[] | undefined {
  if (!oob.includes(marker[0])) return undefined;
  const first = free.slice(0, marker.length);
  if (first.length > 0 && first.every((offset, index) => oob[offset] === marker[index])) return first;
  const start = indexOfBytes(oob, marker);
  return start < 0 ? splitMarkerIn(oob, marker) : Array.from(marker, (_, index) => start + index);
}

/** Pages before `anchorAt`, a data offset, may belong to other data and are not sampled. */
export function surveyOob(pages: PagedImage, anchorAt: number, endian: Endian): OobSurvey {
  const { layout } = pages;
  const firstSampled = Math.floor(anchorAt / layout.pageSize);
  const marker = oobMarker(endian);
  const free = layout.free ? freeOffsets(layout) : [];
  const markers: number[] = [];
  let markerBytes: number[] | undefined;
  const sample = new OobSample(layout, SAMPLE_PAGES);
  const pageCount = pages.pageCount + (pages.endsWithWholePage ? 0 : 1);
  pages.forEachPage(
    (page, index) => {
      const { data, oob } = page;
      const found = markerIn(oob, marker, free);
      if (found) {
        markerBytes ??= found;
        markers.push(index * layout.pageSize);
      }
      // An OOB of zeros is that of a bad block.
      const isWanted = sample.size < SAMPLE_PAGES && index >= firstSampled;
      if (isWanted && !isFilled(data, ERASED) && !isFilled(oob, 0)) sample.add(page);
    },
    0,
    pageCount,
  );

  const claimed = markerBytes ?? [];
  const nand: NandShape = { ...sample.detect({ bytes: claimed }), markerAt: claimed[0] };
  // A new marker fills the free bytes from `markerAt` on, so those have to be the ones that the old markers took.
  const follows = (offset: number, index: number): boolean =>
    offset === (layout.free ? free[free.indexOf(claimed[0]) + index] : claimed[0] + index);
  if (!claimed.every(follows)) nand.free = rangesOfBytes(claimed);
  if (sample.size === 0 && !isComplete(nand)) nand.ecc = assumedEcc(layout, claimed);
  return { nand, markers };
}
