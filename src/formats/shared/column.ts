import { firstWhere } from '../../base/search.js';

type Numbers = Int32Array | Uint32Array | Float64Array;

/** A column grows by a page at a time. Copying it to a larger array would leave as much garbage as it holds. */
const PAGE_BITS = 13;
const PAGE_ROWS = 1 << PAGE_BITS;

/** A list of numbers that grows. A table of such columns takes a fraction of the memory of an object for each row. */
export class Column {
  length = 0;
  private readonly pages: Numbers[] = [];
  private readonly type: new (
    length: number,
  ) => Numbers;

  constructor(type: new (length: number) => Numbers) {
    this.type = type;
  }

  get(row: number): number {
    return this.pages[row >>> PAGE_BITS][row % PAGE_ROWS];
  }

  set(row: number, value: number): void {
    this.pages[row >>> PAGE_BITS][row % PAGE_ROWS] = value;
  }

  push(value: number): void {
    if (this.length % PAGE_ROWS === 0) this.pages.push(new this.type(PAGE_ROWS));
    this.set(this.length++, value);
  }

  toArray(): Numbers {
    const numbers = new this.type(this.length);
    for (let row = 0; row < this.length; row++) numbers[row] = this.get(row);
    return numbers;
  }

  /** The row with this value, in a column that is in ascending order. */
  search(value: number): number | undefined {
    const row = firstWhere(this.length, (each) => this.get(each) >= value);
    return row < this.length && this.get(row) === value ? row : undefined;
  }

  /** A copy in ascending order, with each value once. */
  sortedSet(): Column {
    const sorted = new Column(this.type);
    for (const value of this.toArray().sort())
      if (sorted.length === 0 || value !== sorted.get(sorted.length - 1)) sorted.push(value);
    return sorted;
  }
}
