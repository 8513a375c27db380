// What `map --html` hands to its script. Names are printable already.

/** Pairs of a first block and the one after the last. */
export type Ranges = number[];

export interface Item {
  name: string;
  detail: string;
  ranges: Ranges;
}

export interface MapData {
  unit: string;
  stride: number;
  /** Where each block lies, if they are not `stride` apart. */
  offsets?: number[];
  states: string[];
  /** Live, dirty, free and bad bytes, an index into `states`, the age or -1, and the erase count if it is known. */
  blocks: number[][];
  areas: Item[];
  findings: Item[];
  /** The blocks with flipped bits, worst first, after one item for all of them. Absent unless NAND pages have a code. */
  flips?: Item[];
  /** Largest first. */
  files: Item[];
}
