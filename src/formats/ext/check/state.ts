// What an audit has learnt so far. Each of its passes adds to this.
import type { Severity } from '../../../vfs/contract/finding.js';
import type { Note, Problem } from '../../shared/problem.js';
import { capped } from '../../shared/read-budget.js';
import type { Feature } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import type { Allocator } from '../write/allocator.js';
import { Claims } from './claims.js';
import { Names } from './names.js';

export interface Fault extends Problem {
  /** Changes the file system so that the fault is gone. Absent if only e2fsck can do that. */
  mend?: (allocator: Allocator) => void;
  /** Whether `mend` writes to an inode, rather than to a group's bitmaps or counts. */
  isInInode?: boolean;
  /** What the user loses for good if `mend` runs. */
  loss?: string;
}

export class AuditState {
  readonly fs: Filesystem;
  /**
   * As for `fsck`. Such an audit also reads the inodes that the bitmaps call free, in case a bitmap is wrong, and
   * reports faults that are no danger to an edit.
   */
  readonly isThorough: boolean;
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
  readonly names: Names = new Names();
  /** The features that files need and the superblock lacks. */
  readonly missingFeatures = new Set<Feature>();
  /** There is damage that only e2fsck mends, so a block or inode that seems unused may belong to a file. */
  isUncertain = false;
  /** A block has two uses or a table is misplaced, so a write to a table or the journal could land in a file. */
  hasOverlap = false;
  private readonly keep = capped((problem) => this.faults.push(problem));

  constructor(fs: Filesystem, isThorough: boolean) {
    this.fs = fs;
    this.isThorough = isThorough;
  }

  /** For a fault that e2fsck fails, but that must not stop an edit. */
  get minorSeverity(): Severity {
    return this.isThorough ? 'error' : 'warning';
  }

  /** Records damage that only e2fsck can mend. */
  readonly note: Note = (problem) => {
    const isError = (problem.severity ?? 'error') === 'error';
    this.isUncertain ||= isError;
    const advice = "run 'e2fsck -f' on it first";
    this.keep({ ...problem, message: `${problem.message}; e2fsck can mend this`, advice });
  };

  /** Records a fault that only e2fsck can mend, but that casts no doubt on what is in use. */
  readonly remark: Note = (problem) => {
    if (this.isThorough) this.keep({ ...problem, message: `${problem.message}; e2fsck can mend this` });
  };
}
