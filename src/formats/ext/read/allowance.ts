// Bounds on the work that an image can cause. docs/ext.md states them.
import type { Note } from '../../shared/problem.js';

/** Blocks that all inodes together may have. Without it, many inodes on the same blocks make a small image endless. */
export class Allowance {
  private readonly counts = new Map<number, number>();
  private readonly each: number;
  private left: number;

  constructor(total: number, each = total) {
    this.left = total;
    this.each = each;
  }

  /** Whether the inode may have `count` blocks. Asking again costs nothing. */
  admits(ino: number, count: number): boolean {
    const more = count - (this.counts.get(ino) ?? 0);
    if (more <= 0) return true;
    if (more > this.left || count > this.each) return false;
    this.left -= more;
    this.counts.set(ino, count);
    return true;
  }
}

const MAX_PROBLEMS = 50_000;
export const TOO_MANY = 'too-many-findings';

export function capped(note: Note): Note {
  let count = 0;
  return (problem) => {
    if (++count <= MAX_PROBLEMS) note(problem);
    else if (count === MAX_PROBLEMS + 1)
      note({ code: TOO_MANY, message: `only the first ${MAX_PROBLEMS} faults are listed` });
  };
}
