import { sum } from '../../../base/numbers.js';

/** How many chunks may be read for a file's versions, for each page that the file has on flash. */
const PER_PAGE = 2;
/** The chunks that all files share beyond that. Each may take half of what is left. */
const SHARED = 2 ** 22;

/** Each version is read whole, so a large file with a version at each page would take quadratic time. */
export class Budget {
  private readonly chunkSize: number;
  private shared = SHARED;

  constructor(chunkSize: number) {
    this.chunkSize = chunkSize;
  }

  /** All of them if that is affordable, or else an even selection that ends with the last. */
  select<T extends { size: number }>(versions: T[], pages: number): T[] {
    const costOf = ({ size }: T): number => Math.ceil(size / this.chunkSize);
    const own = PER_PAGE * pages;
    let chosen = versions;
    while (chosen.length > 1 && sum(chosen, costOf) > own + this.shared / 2)
      chosen = chosen.filter((_, index, { length }) => (length - index) % 2 === 1);
    this.shared -= Math.min(this.shared / 2, Math.max(0, sum(chosen, costOf) - own));
    return chosen;
  }
}
