// What the OOB of a NAND dump says: where the clean markers are, and which pages can show the chip's ECC.
import { type Endian, ERASED, indexOfBytes, isFilled } from '../../../base/bytes.js';
import type { PagedImage } from '../../../mtd/chip/candidates.js';
import { assumedEcc, OobSample } from '../../../mtd/chip/oob-sample.js';
import { OOB_MARKER } from '../layout.js';
import { type NandShape, oobMarker } from '../structures/geometry.js';

const SAMPLE_PAGES = 64;

export interface OobSurvey {
  nand: NandShape;
  /** The data offsets of the pages that carry a clean marker. */
  markers: number[];
}

/** Pages before `anchorAt`, a data offset, may belong to other data and are not sampled. */
export function surveyOob(pages: PagedImage, anchorAt: number, endian: Endian): OobSurvey {
  const { layout } = pages;
  const firstSampled = Math.floor(anchorAt / layout.pageSize);
  const marker = oobMarker(endian);
  const markers: number[] = [];
  let markerAt: number | undefined;
  const sample = new OobSample(layout, SAMPLE_PAGES);
  const pageCount = pages.pageCount + (pages.endsWithWholePage ? 0 : 1);
  pages.forEachPage(
    (page, index) => {
      const { data, oob } = page;
      const found = oob.includes(marker[0]) ? indexOfBytes(oob, marker) : -1;
      if (found >= 0) {
        markerAt ??= found;
        markers.push(index * layout.pageSize);
      }
      // An OOB of zeros is that of a bad block.
      const isWanted = sample.size < SAMPLE_PAGES && index >= firstSampled;
      if (isWanted && !isFilled(data, ERASED) && !isFilled(oob, 0)) sample.add(page);
    },
    0,
    pageCount,
  );

  const claimed: number[] = [];
  if (markerAt !== undefined)
    for (let index = 0; index < OOB_MARKER.size; index++) claimed.push(markerAt + index);
  const nand: NandShape = { ...sample.detect({ bytes: claimed }), markerAt };
  if (sample.size === 0) nand.ecc = assumedEcc(layout, claimed);
  return { nand, markers };
}
