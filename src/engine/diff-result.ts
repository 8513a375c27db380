import type { Change } from '../vfs/tree/diff.js';
import type { Finding } from './reports.js';

export interface Difference {
  /** Only between two chips: the partition's name or number, or null for a stretch that the table leaves out. */
  partition?: string | number | null;
  /** Likewise, the name of the UBI volume, if it concerns one. */
  volume?: string;
  /** Of a file. In an environment it is a variable's name, and it is empty for a partition or volume as a whole. */
  path: string;
  pathHex?: string;
  /** From the first side to the second. */
  kind: 'added' | 'removed' | 'changed';
  /** `value` is that of a variable, and `offset` that of a partition. */
  changes: (Omit<Change, 'field'> & { field: Change['field'] | 'value' | 'offset' })[];
  /** With `unified`, for a file whose content differs: its part of a patch, or a line which says that it is binary. */
  patch?: string;
  /** The exact bytes, if they are not UTF-8. */
  patchHex?: string;
}

export interface DiffResult {
  differences: Difference[];
  /** An error among them means that a side is damaged, so the comparison may be wrong. */
  findings: Finding[];
}
