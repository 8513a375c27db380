// The flash that an image is to be checked against, and a format's verdict on it.
import type { Finding } from './finding.js';
import { type GeometryHints, OPTIONS, type OptionSpec } from './options.js';

/** The flash that an image is meant for. What is left out is taken to be as the image has it. */
export interface Target extends Omit<GeometryHints, 'ecc'> {
  /** The partition's size in data bytes. */
  size?: number;
  /** Implied by a page size, an OOB size or bad blocks. An erase size without any of them means NOR. */
  nand?: boolean;
  badBlocks?: readonly number[];
  /** The kernel's memory page; 4096 by default. */
  kernelPageSize?: number;
}

/** With the hints, these describe a target. */
export const TARGET_OPTIONS: readonly OptionSpec[] = [
  { ...OPTIONS.size, help: "the partition's size" },
  { ...OPTIONS.nand, help: 'the flash is NAND' },
  { ...OPTIONS.badBlocks, help: "the partition's bad blocks" },
  { name: 'kernelPageSize', kind: 'size', help: "the kernel's memory page size; 4k by default" },
];

/** A target's erase blocks, and what a format needs to know of it. */
export interface Chip extends Target {
  eraseSize: number;
  /** Undefined if the user said nothing of the geometry. */
  isNand?: boolean;
  /** Undefined without a size. */
  blockCount?: number;
}

/** A format's own verdict on a chip. */
export interface Fit {
  findings: Finding[];
  /** The driver stops writing with fewer free blocks than this. */
  reserve: number;
  /** Whether the findings have dealt with the erase size. */
  judgesEraseSize?: boolean;
}

export const misfit = (what: string, message: string): Finding => ({
  code: `target-${what}`,
  severity: 'error',
  message,
});
