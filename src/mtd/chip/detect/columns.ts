// Lays the sampled pages one under another, and says what each column of bytes holds.
import { ERASED } from '../../../base/bytes.js';
import type { Range } from '../../../base/numbers.js';
import type { SampledPage } from './sample.js';

/** A column counts as unchanging if this share of pages agree. The rest allows for flipped bits and clean markers. */
const AGREEING_SHARE = 0.8;
/** A page is well filled if it has at most this share of its length more erased bytes than the fullest one. */
const FILL_TOLERANCE = 1 / 8;

function countErased(stored: Uint8Array): number {
  let count = 0;
  for (let at = 0; at < stored.length; at++) if (stored[at] === ERASED) count++;
  return count;
}

/** By column, how many of the columns before it satisfy `test`. */
function runningCount(length: number, test: (column: number) => boolean): Uint32Array {
  const counts = new Uint32Array(length + 1);
  for (let column = 0; column < length; column++) counts[column + 1] = counts[column] + Number(test(column));
  return counts;
}

export class Columns {
  readonly length: number;
  /** How many pages were looked at. Only well-filled ones are, as the erased end of a page would pass for spare bytes. */
  readonly pageCount: number;
  private readonly erasedBefore: Uint32Array;
  private readonly varyingBefore: Uint32Array;

  constructor(sample: readonly SampledPage[]) {
    this.length = sample[0].stored.length;
    const erased = sample.map(({ stored }) => countErased(stored));
    const limit = Math.min(...erased) + FILL_TOLERANCE * this.length;
    const pages = sample.filter((_, index) => erased[index] <= limit).map(({ stored }) => stored);
    this.pageCount = pages.length;
    const isMostly = (column: number, value: number): boolean => {
      let count = 0;
      for (const page of pages) if (page[column] === value) count++;
      return count >= AGREEING_SHARE * pages.length;
    };
    this.erasedBefore = runningCount(this.length, (column) => isMostly(column, ERASED));
    this.varyingBefore = runningCount(
      this.length,
      (column) => !this.isErased(column) && !isMostly(column, 0),
    );
  }

  isErased(column: number): boolean {
    return this.erasedBefore[column + 1] > this.erasedBefore[column];
  }

  /** Whether the column could hold a code: it is neither erased nor padded with zeros. */
  varies(column: number): boolean {
    return this.varyingBefore[column + 1] > this.varyingBefore[column];
  }

  countErased({ start, end }: Range): number {
    return this.erasedBefore[end] - this.erasedBefore[start];
  }

  countVarying({ start, end }: Range): number {
    return this.varyingBefore[end] - this.varyingBefore[start];
  }
}

/** The unbroken stretches within `range` whose every offset satisfies `test`. */
export function stretchesIn({ start, end }: Range, test: (offset: number) => boolean): Range[] {
  const stretches: Range[] = [];
  for (let offset = start; offset < end; offset++) {
    if (!test(offset)) continue;
    const last = stretches.at(-1);
    if (last?.end === offset) last.end++;
    else stretches.push({ start: offset, end: offset + 1 });
  }
  return stretches;
}
