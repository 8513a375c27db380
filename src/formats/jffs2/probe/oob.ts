import { type Endian, ERASED, indexOfBytes, isFilled } from '../../../base/bytes.js';
import { alignDown } from '../../../base/numbers.js';
import type { NandFlash } from '../../../mtd/chip/nand.js';
import {
  badMarkOffset,
  detectEcc,
  type EccLayout,
  linuxEccLayout,
  type PageShape,
  type RawPage,
  smartMediaOrder,
  usualEccLayouts,
} from '../../../mtd/chip/oob.js';
import { OOB_MARKER } from '../layout.js';
import { type NandShape, oobMarker } from '../structures/geometry.js';

const ECC_SAMPLE_PAGES = 64;

export function detectHamming(geometry: PageShape, sample: RawPage[]): EccLayout | undefined {
  const candidates = usualEccLayouts(geometry).flatMap((layout) => [layout, smartMediaOrder(layout)]);
  return detectEcc(candidates, sample);
}

/** What the OOB says: its layout, and the data offsets of the pages that carry a clean marker. */
export function surveyOob(
  chip: NandFlash,
  anchorAt: number,
  endian: Endian,
): { nand: NandShape; markers: number[] } {
  const { pageSize, oobSize } = chip.geometry;
  const marker = oobMarker(endian);
  const markers: number[] = [];
  let markerAt: number | undefined;
  const sample: RawPage[] = [];
  for (let page = 0; page < chip.blockCount; page++) {
    const raw = chip.readRawPage(page);
    const found = isFilled(raw.oob, ERASED) ? -1 : indexOfBytes(raw.oob, marker);
    if (found >= 0) {
      markerAt ??= found;
      markers.push(page * pageSize);
    }
    const sampling = sample.length < ECC_SAMPLE_PAGES && page * pageSize >= alignDown(anchorAt, pageSize);
    if (sampling && !isFilled(raw.data, ERASED) && !isFilled(raw.oob, 0)) sample.push(raw);
  }

  const linux = linuxEccLayout(chip.geometry);
  const detected = detectHamming(chip.geometry, sample);
  const mostly = (test: (page: RawPage) => boolean): boolean =>
    sample.filter(test).length * 2 > sample.length;
  const badMark = badMarkOffset(pageSize);
  const known = new Set(detected);
  for (let index = 0; markerAt !== undefined && index < OOB_MARKER.size; index++) known.add(markerAt + index);
  const nand: NandShape = {
    pageSize,
    oobSize,
    // Where no page has been written yet, there is no code to go by.
    ecc: sample.length === 0 ? linux : detected,
    badMark: badMark >= oobSize || mostly(({ oob }) => oob[badMark] !== ERASED) ? undefined : badMark,
    markerAt,
    foreignOob: mostly(({ oob }) => oob.some((byte, index) => byte !== ERASED && !known.has(index))),
  };
  return { nand, markers };
}
