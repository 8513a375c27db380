// What a report, or the worker, hands to the components that draw it. Names are printable already.
import type { ByteString } from '../../base/names.js';
import type { Simulation } from '../../engine/exports.js';

/** Pairs of a first block and the one after the last. */
export type Ranges = number[];

export interface Item {
  name: string;
  detail: string;
  ranges: Ranges;
  /** The file that it is, or that it is about. */
  path?: ByteString;
}

export interface MapData {
  format: string;
  /** Where the first block lies in the image. */
  offset: number;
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
  /** The flipped bits in all, in words. */
  flipTotals?: string;
  /** Largest first. */
  files: Item[];
}

export interface SimulationData {
  result: Simulation;
  /** The figures that the command prints, as names and values. */
  facts: string[][];
}

export type ReportData = { title: string } & ({ map: MapData } | { simulation: SimulationData });

export interface PageData {
  version: string;
  /** The worker's script. */
  worker: string;
  /** A small chip, gzipped and in base64. */
  sample: string;
}
