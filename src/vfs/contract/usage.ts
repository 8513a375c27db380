import type { Range } from '../../base/numbers.js';

/** What one block holds, in data bytes. */
export interface BlockUse {
  live: number;
  dirty: number;
  free: number;
  bad: number;
  /** In the format's own words. */
  state: string;
  /** Larger for a block that was written later. Absent if the format does not tell. */
  stamp?: number;
  /** In UBI: how often it has been erased, and the LEB of the mapped file system that it holds. */
  eraseCount?: number;
  leb?: number;
}

/** A device, cut into the units that its format manages. */
export interface Usage {
  /** What such a unit is called. */
  unit: string;
  /** How far apart they are in the image, OOB bytes counted. */
  stride: number;
  blocks: BlockUse[];
  /** In the image's bytes. Several may have one name. */
  areas: (Range & { name: string })[];
}

/** What is not live or dirty is free. */
export function blockUse(size: number, live: number, dirty: number, state: string, stamp?: number): BlockUse {
  if (state === 'bad') return { live: 0, dirty: 0, free: 0, bad: size, state };
  return { live, dirty, free: Math.max(0, size - live - dirty), bad: 0, state, stamp };
}
