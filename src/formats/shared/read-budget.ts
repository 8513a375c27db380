// Limits on the work and the findings that a damaged or crafted image can cause.
import type { Note, Problem } from './problem.js';

export const MAX_PROBLEMS = 50_000;
const MAX_LOSSES_PER_FILE = 16;

export const TOO_MANY = 'too-many-findings';
export const OVER_BUDGET = 'the files claim more blocks than the image has';

/**
 * How many blocks the files of a volume may map in all. If many inodes point at the same blocks, a small image reads
 * as an endless one. A file is charged for the most that one pass over it has used, so reading it again is free.
 */
export class ReadBudget {
  private readonly chargedByInode = new Map<number, number>();
  private readonly perFile: number;
  private left: number;

  constructor(total = Number.POSITIVE_INFINITY, perFile = total) {
    this.left = total;
    this.perFile = perFile;
  }

  /** Whether the inode may have this many blocks in all. If so, they are charged. */
  admits(ino: number, blocks: number): boolean {
    const added = blocks - (this.chargedByInode.get(ino) ?? 0);
    if (added <= 0) return true;
    if (added > this.left || blocks > this.perFile) return false;
    this.left -= added;
    this.chargedByInode.set(ino, blocks);
    return true;
  }

  /** Starts a pass over a file. The function that it returns tells whether the pass may read that many more blocks. */
  startPass(ino: number): (blocks: number) => boolean {
    let total = 0;
    return (blocks) => {
      total += blocks;
      return this.admits(ino, total);
    };
  }
}

/** Passes on the first `MAX_PROBLEMS` problems, and then one which says that there are more. */
export function capped(note: Note): Note {
  let count = 0;
  return (problem) => {
    count++;
    if (count <= MAX_PROBLEMS) note(problem);
    else if (count === MAX_PROBLEMS + 1)
      note({ code: TOO_MANY, message: `only the first ${MAX_PROBLEMS} faults are listed` });
  };
}

/** Collects problems, up to the cap. A file may be read many times, but its damage is noted once. */
export function noteOnce(problems: Problem[]): Note {
  const noted = new Set<string>();
  const record = capped((problem) => problems.push(problem));
  return (problem) => {
    const key = JSON.stringify(problem);
    if (noted.has(key)) return;
    const count = problems.length;
    record(problem);
    if (problems.length > count) noted.add(key);
  };
}

/** Passes on the first few lost ranges of one file, which come in order. The last of them grows to cover the rest. */
export function cappedLosses(note: Note): Note {
  let count = 0;
  let last: Problem;
  return (problem) => {
    count++;
    if (count <= MAX_LOSSES_PER_FILE) {
      last = problem;
      note(problem);
      return;
    }
    if (count === MAX_LOSSES_PER_FILE + 1)
      last.message += '; more damage follows, and the range spans all of it';
    if (problem.range) last.range = { start: (last.range ?? problem.range).start, end: problem.range.end };
  };
}
