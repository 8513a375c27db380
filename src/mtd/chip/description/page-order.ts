// Translates between offsets in a page, which has its data first, and offsets in the page as it is stored.
import type { Range } from '../../../base/numbers.js';
import { clipped, gapsBetween, inOrder, joined, partOf, shifted, span } from './ranges.js';

/** The fields of a layout that decide the order. */
interface Placement {
  pageSize: number;
  oobSize: number;
  data?: readonly Range[];
  swap?: readonly [number, number];
}

/** The same ranges, once two bytes have changed places. */
export function swapped(ranges: readonly Range[], swap: Placement['swap']): Range[] {
  if (!swap) return [...ranges];
  const low = Math.min(...swap);
  const high = Math.max(...swap);
  const split = (range: Range): Range[] => [
    ...clipped([range], { start: 0, end: low }),
    ...shifted(clipped([range], span(low, 1)), high - low),
    ...clipped([range], { start: low + 1, end: high }),
    ...shifted(clipped([range], span(high, 1)), low - high),
    ...clipped([range], { start: high + 1, end: Number.POSITIVE_INFINITY }),
  ];
  return joined(ranges.flatMap(split));
}

/** A stretch of the stored page, and how far it moves when the data is put first. */
interface Piece extends Range {
  shift: number;
}

export class PageOrder {
  /** Where the page's bits are stored, from its first bit to its last. */
  readonly stored: readonly Range[];
  private pieces?: Piece[];

  constructor({ pageSize, oobSize, data = [span(0, pageSize)], swap }: Placement) {
    this.stored = joined(swapped([...data, ...gapsBetween(data, pageSize + oobSize)], swap));
  }

  toStored(ranges: readonly Range[]): Range[] {
    return joined(ranges.flatMap((range) => partOf(this.stored, range)));
  }

  fromStored(ranges: readonly Range[]): Range[] {
    this.pieces ??= this.piecesInStoredOrder();
    const sorted = this.pieces;
    const translate = (range: Range): Range[] =>
      sorted
        .filter((piece) => piece.start < range.end && range.start < piece.end)
        .map(({ start, end, shift }) => ({
          start: Math.max(start, range.start) + shift,
          end: Math.min(end, range.end) + shift,
        }));
    return joined(ranges.flatMap(translate));
  }

  private piecesInStoredOrder(): Piece[] {
    let before = 0;
    const pieces = this.stored.map(({ start, end }) => {
      const shift = before - start;
      before += end - start;
      return { start, end, shift };
    });
    return inOrder(pieces);
  }
}
