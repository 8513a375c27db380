// What an audit has learnt so far. Each of its passes adds to this.
import type { Note, Problem } from '../../shared/problem.js';
import { capped } from '../../shared/read-budget.js';
import type { Filesystem } from '../structures/filesystem.js';
import { Claims } from './claims.js';

export interface Fault extends Problem {
  /** Changes the file system so that the fault is gone. Absent if only e2fsck can do that. */
  mend?: () => void;
  /** Whether `mend` writes to an inode, rather than to a group's bitmaps or counts. */
  isInInode?: boolean;
  /** What the user loses for good if `mend` runs. */
  loss?: string;
}

export class AuditState {
  readonly fs: Filesystem;
  readonly faults: Fault[] = [];
  /** The blocks and the inodes that were found to be in use. */
  readonly blocks: Claims = new Claims();
  readonly inodes: Claims = new Claims();
  /** How many directories each group has. */
  readonly directories = new Map<number, number>();
  /** How many inodes use each xattr block. */
  readonly xattrUsers = new Map<number, number>();
  /** How many xattrs use each value inode; undefined for one that keeps no count. */
  readonly valueUsers = new Map<number, number | undefined>();
  /** How many directory entries name each inode. */
  readonly references = new Map<number, number>();
  /** There is damage that only e2fsck mends, so a block or inode that seems unused may belong to a file. */
  isUncertain = false;
  /** A block has two uses or a table is misplaced, so a write to a table or the journal could land in a file. */
  hasOverlap = false;
  private readonly keep = capped((problem) => this.faults.push(problem));

  constructor(fs: Filesystem) {
    this.fs = fs;
  }

  /** Records damage that only e2fsck can mend. */
  readonly note: Note = (problem) => {
    const isError = (problem.severity ?? 'error') === 'error';
    this.isUncertain ||= isError;
    this.keep({ ...problem, message: `${problem.message}; e2fsck can mend this` });
  };
}
