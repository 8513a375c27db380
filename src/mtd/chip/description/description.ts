// A page as people write it down: every offset counts from the first byte of the page in the dump.
//
// This holds the same facts as a `PageLayout`, whose offsets count as if the data came first, and either can be made
// from the other. The known schemes and a user's file are written in this form; json.ts has its text.
import type { Range } from '../../../base/numbers.js';
import type { BitOrder } from '../../../codecs/ecc/bch.js';
import { type EccStep, freeOffsets, type PageEcc, type PageLayout, type PageShape } from '../page-layout.js';
import { PageOrder, swapped } from './page-order.js';
import { joined, rangesOfBytes, shifted, span } from './ranges.js';

/** Ranges count bytes, with a fraction in eighths for bits. */
export interface PageDescription extends PageShape {
  scheme?: string;
  bitOrder?: BitOrder;
  /** In the order in which a file system sees it. */
  data: readonly Range[];
  /** In the order in which a file system fills them. */
  free: readonly Range[];
  badMark?: Range;
  /** Two bytes that were exchanged before the codes were computed. `data` and `free` apply once that is undone. */
  swap?: readonly [number, number];
  /** Both `covers` and `code` are offsets in the dump's page. `unknown` is a code that we can neither check nor write. */
  ecc?: PageEcc | 'unknown';
}

function mapSteps(ecc: PageEcc, change: (step: EccStep) => EccStep): PageEcc {
  return { ...ecc, steps: ecc.steps.map(change) };
}

export function layoutOf(description: PageDescription): PageLayout {
  const { scheme, pageSize, oobSize, bitOrder, swap, ecc } = description;
  const order = new PageOrder(description);
  const inOob = (ranges: readonly Range[]): Range[] => shifted(order.fromStored(ranges), -pageSize);
  const data = joined(description.data);
  const mark = description.badMark && inOob([description.badMark])[0];
  const placeStep = ({ covers, code }: EccStep): EccStep => ({
    covers: order.fromStored(covers),
    code: inOob(code),
  });
  return {
    scheme,
    pageSize,
    oobSize,
    data: data.length === 1 && data[0].start === 0 ? undefined : data,
    swap,
    bitOrder,
    free: inOob(swapped(description.free, swap)),
    ecc: typeof ecc === 'object' ? mapSteps(ecc, placeStep) : undefined,
    badMark: mark?.start,
    badMarkLength: mark && mark.end - mark.start > 1 ? mark.end - mark.start : undefined,
    foreignOob: ecc === 'unknown',
  };
}

export function describeLayout(layout: PageLayout): PageDescription {
  const { scheme, pageSize, oobSize, bitOrder, swap, ecc, badMark, badMarkLength = 1 } = layout;
  const order = new PageOrder(layout);
  const ofOob = (ranges: readonly Range[]): Range[] => order.toStored(shifted(ranges, pageSize));
  const placeStep = ({ covers, code }: EccStep): EccStep => ({
    covers: order.toStored(covers),
    code: ofOob(code),
  });
  const withoutCode = layout.foreignOob ? 'unknown' : undefined;
  return {
    scheme,
    pageSize,
    oobSize,
    bitOrder,
    data: layout.data ?? [span(0, pageSize)],
    free: swapped(ofOob(rangesOfBytes(freeOffsets(layout))), swap),
    badMark: badMark === undefined ? undefined : ofOob([span(badMark, badMarkLength)])[0],
    swap,
    ecc: ecc ? mapSteps(ecc, placeStep) : withoutCode,
  };
}

/** The same page as a driver's raw read gives it, and so `nanddump --noecc --oob`: with the data gathered in front. */
export function withDataInFront(description: PageDescription): PageDescription {
  return describeLayout({ ...layoutOf(description), data: undefined, swap: undefined });
}
