import { crc32c } from '../codecs/crc32c.js';
import type { BlockDevice } from './device.js';
import { FastCommitHead, FastCommitRecord, FastCommitTag, FastCommitTail } from './layout.js';
import type { JournalSuperblock } from './superblock.js';

export interface FastCommits {
  /** The area starts with a head record of the expected transaction. */
  begun: boolean;
  /** Up to the last tail record with a right checksum. */
  wholeBlocks: number;
}

/** Linux leaves the area's first block unused. */
export function fastCommitsAt({ length, fastCommitLength }: JournalSuperblock): number {
  return length - fastCommitLength + 1;
}

/** Checks only the framing of transaction `sequence`'s fast commits. What they say is the file system's matter. */
export function scanFastCommits(
  log: BlockDevice,
  superblock: JournalSuperblock,
  sequence: number,
): FastCommits {
  const found: FastCommits = { begun: false, wholeBlocks: 0 };
  const first = fastCommitsAt(superblock);
  let checksum = 0;
  for (let index = 0; first + index < superblock.length; index++) {
    const block = log.read(first + index);
    for (let at = 0; at + FastCommitRecord.size <= block.length; ) {
      const { tag, length } = FastCommitRecord.read(block, 'little', at);
      const valueAt = at + FastCommitRecord.size;
      const end = valueAt + length;
      if (end > block.length || tag < FastCommitTag.addRange || tag > FastCommitTag.head) return found;
      if (tag === FastCommitTag.head) {
        if (length !== FastCommitHead.size) return found;
        if (FastCommitHead.get('sequence', block, 'little', valueAt) !== sequence) return found;
        found.begun = true;
      }
      if (!found.begun) return found;
      if (tag === FastCommitTag.tail) {
        if (length < FastCommitTail.size) return found;
        const tail = FastCommitTail.read(block, 'little', valueAt);
        const covered = block.subarray(at, valueAt + FastCommitTail.offsetOf('checksum'));
        if (tail.sequence !== sequence || tail.checksum !== crc32c(covered, checksum)) return found;
        found.wholeBlocks = index + 1;
        checksum = 0;
      } else checksum = crc32c(block.subarray(at, end), checksum);
      at = end;
    }
  }
  return found;
}
