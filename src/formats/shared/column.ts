import { firstWhere } from '../../base/search.js';

type Numbers = Int32Array | Uint32Array | Float64Array;

/** A list of numbers that grows. A table of such columns takes a fraction of the memory of an object for each row. */
export class Column {
  length = 0;
  private numbers: Numbers;
  private readonly type: new (
    length: number,
  ) => Numbers;

  constructor(type: new (length: number) => Numbers) {
    this.type = type;
    this.numbers = new type(8);
  }

  get(row: number): number {
    return this.numbers[row];
  }

  set(row: number, value: number): void {
    this.numbers[row] = value;
  }

  push(value: number): void {
    if (this.length === this.numbers.length) {
      const larger = new this.type(2 * this.length);
      larger.set(this.numbers);
      this.numbers = larger;
    }
    this.numbers[this.length++] = value;
  }

  /** Valid until the next `push`. */
  view(): Numbers {
    return this.numbers.subarray(0, this.length);
  }

  /** The row with this value, in a column that is in ascending order. */
  search(value: number): number | undefined {
    const row = firstWhere(this.length, (each) => this.numbers[each] >= value);
    return row < this.length && this.numbers[row] === value ? row : undefined;
  }
}
