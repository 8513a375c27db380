import { crc32c } from '../codecs/crc32c.js';
import type { BlockDevice } from './device.js';
import { FastCommitHead, FastCommitRecord, FastCommitTag, FastCommitTail } from './layout.js';
import type { JournalSuperblock } from './superblock.js';

/** How many blocks hold whole fast commits of transaction `sequence`. What they say is the file system's matter. */
export function countFastCommitBlocks(
  log: BlockDevice,
  superblock: JournalSuperblock,
  sequence: number,
): number {
  // Linux leaves the area's first block unused.
  const first = superblock.length - superblock.fastCommitLength + 1;
  let whole = 0;
  let checksum = 0;
  for (let index = 0; first + index < superblock.length; index++) {
    const block = log.read(first + index);
    for (let at = 0; at + FastCommitRecord.size <= block.length; ) {
      const { tag, length } = FastCommitRecord.read(block, 'little', at);
      const valueAt = at + FastCommitRecord.size;
      const end = valueAt + length;
      if (end > block.length || tag < FastCommitTag.addRange || tag > FastCommitTag.head) return whole;
      if (tag === FastCommitTag.head) {
        if (length !== FastCommitHead.size) return whole;
        if (FastCommitHead.get('sequence', block, 'little', valueAt) !== sequence) return whole;
      } else if (index === 0 && at === 0) return whole;
      if (tag === FastCommitTag.tail) {
        if (length < FastCommitTail.size) return whole;
        const tail = FastCommitTail.read(block, 'little', valueAt);
        const covered = block.subarray(at, valueAt + FastCommitTail.offsetOf('checksum'));
        if (tail.sequence !== sequence || tail.checksum !== crc32c(covered, checksum)) return whole;
        whole = index + 1;
        checksum = 0;
      } else checksum = crc32c(block.subarray(at, end), checksum);
      at = end;
    }
  }
  return whole;
}
