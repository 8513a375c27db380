// Bounds what a damaged or crafted image can cost.
import type { Disk } from '../../../mtd/chip/disk.js';
import type { Problem } from '../../shared/problem.js';

export const MOST_PROBLEMS = 50_000;
const PROBLEMS_PER_FILE = 16;

export const OVERDRAWN = 'the files claim more blocks than the image has';

/** Files that share blocks could make a small image read as a huge one. Sound ones never have more than the image. */
export class Allowance {
  /** By inode, the most that one pass over it has taken, so that reading it again is free. */
  private readonly taken = new Map<number, number>();
  private left: number;

  constructor(disk?: Disk) {
    this.left = disk ? disk.storedBlocks : Number.POSITIVE_INFINITY;
  }

  /** For one pass over a file: takes blocks, or returns false. */
  open(ino: number): (blocks: number) => boolean {
    let total = 0;
    return (blocks) => {
      total += blocks;
      const added = total - (this.taken.get(ino) ?? 0);
      if (added > this.left) return false;
      if (added <= 0) return true;
      this.left -= added;
      this.taken.set(ino, total);
      return true;
    };
  }
}

/** Passes on a file's first few losses, which come in order. The last of those then grows to cover the rest. */
export function fewLosses(note: (problem: Problem) => void): (problem: Problem) => void {
  let count = 0;
  let last: Problem;
  return (problem) => {
    if (++count <= PROBLEMS_PER_FILE) {
      last = problem;
      note(problem);
      return;
    }
    if (count === PROBLEMS_PER_FILE + 1)
      last.message += '; more damage follows, and the range spans all of it';
    if (problem.range) last.range = { start: (last.range ?? problem.range).start, end: problem.range.end };
  };
}
