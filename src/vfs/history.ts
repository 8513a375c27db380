import type { ByteString } from '../base/names.js';
import type { Range } from '../base/numbers.js';
import type { Attributes, Chunk } from './inode.js';

/** A content that a regular file had and has no more, as far as the flash still holds it. */
export interface PastVersion extends Pick<Attributes, 'mode' | 'uid' | 'gid' | 'mtime'> {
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
