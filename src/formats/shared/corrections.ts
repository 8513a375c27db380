import { plural } from '../../base/numbers.js';

/** Counts what the ECC has corrected. A worn chip has flips in every page, so they make one finding and not many. */
export class Corrections {
  bits = 0;
  pages = 0;
  /** The lowest of the places that were added. */
  first = Number.POSITIVE_INFINITY;

  add(place: number, bits: number, pages = 1): void {
    this.bits += bits;
    this.pages += pages;
    this.first = Math.min(this.first, place);
  }

  get message(): string {
    return `ECC corrected ${plural(this.bits, 'flipped bit')} in ${plural(this.pages, 'page')}`;
  }
}
