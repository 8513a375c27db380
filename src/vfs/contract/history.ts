import type { ByteString } from '../../base/names.js';
import { type Range, sum } from '../../base/numbers.js';
import type { Attributes, Chunk } from './inode.js';

/** A content that a regular file had and has no more, as far as the flash still holds it. */
export interface FileVersion extends Pick<Attributes, 'mode' | 'uid' | 'gid' | 'mtime'> {
  ino: number;
  /** Unique among the versions with this `ino`, the same at each mount, and larger for a later one. */
  serial: number;
  /** As it was then. What has no name left is under `/lost+found/#INO`. */
  path: ByteString;
  /** The file is gone, and this is the last content of it that is known. */
  isDeleted: boolean;
  size: number;
  /** The bytes that are erased, reused, or not provably those of this version. Sorted, and apart. */
  missing: Range[];
  /** Leaves out holes and what is missing. Each call reads afresh. */
  content(): Iterable<Chunk>;
}

const FEWEST_KEPT = 8;

/** As many as `allowance` pays for, evenly spread, with the first and the last. */
export function thin<T>(versions: T[], allowance: number, costOf: (version: T) => number): T[] {
  const count = Math.max(FEWEST_KEPT, Math.floor((versions.length * allowance) / sum(versions, costOf)));
  if (!(count < versions.length)) return versions;
  return Array.from(
    { length: count },
    (_, n) => versions[Math.round((n * (versions.length - 1)) / (count - 1))],
  );
}
