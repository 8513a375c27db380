import type { ByteString } from '../../base/names.js';
import type { Range } from '../../base/numbers.js';
import type { Attributes, Chunk } from './inode.js';

/**
 * What a regular file held at some earlier time, as far as the flash still has it. A format gives a byte only if it
 * can prove that the byte belongs to this version; the rest is `missing`. The engine adds the current files, hashes
 * the contents and drops repeats.
 */
export interface FileVersion extends Pick<Attributes, 'mode' | 'uid' | 'gid' | 'mtime'> {
  ino: number;
  /** Unique among the versions with this `ino`, the same at each mount, and larger for a later one. */
  serial: number;
  /** As it was then. What has no name left is under `/lost+found/#INO`. */
  path: ByteString;
  /** The file is gone, and this is the last content of it that is known. */
  isDeleted: boolean;
  size: number;
  /** The bytes that are erased, reused, or not provably those of this version. Sorted; no two ranges touch. */
  missing: Range[];
  /** All of it is missing, because it cannot be decrypted. */
  encrypted?: boolean;
  /** Leaves out holes and what is missing. Each call reads the flash again. */
  content(): Iterable<Chunk>;
}
