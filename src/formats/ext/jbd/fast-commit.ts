// ext4 can record an fsync as a few logical records, in an area after the log, rather than commit a transaction.
// This file finds those records. What they say is the file system's matter.
import { crc32c } from '../../../codecs/checksums/crc32c.js';
import type { BlockDevice } from './device.js';
import { FastCommitHead, FastCommitRecord, FastCommitTag, FastCommitTail } from './layout.js';
import type { JournalSuperblock } from './superblock.js';

interface FastCommits {
  /** The area starts with a head record of the expected transaction. */
  begun: boolean;
  /** How many blocks lie up to the last tail record whose checksum is right. */
  wholeBlocks: number;
}

/** Linux leaves the area's first block unused. */
export function fastCommitsAt({ length, fastCommitLength }: JournalSuperblock): number {
  return length - fastCommitLength + 1;
}

interface FramedRecord {
  /** The block in the log. */
  at: number;
  tag: number;
  /** With its header. */
  bytes: Uint8Array;
  value: Uint8Array;
}

/** The records in the area's first `blocks` blocks, as far as they are well framed. */
export function* fastCommitRecords(
  log: BlockDevice,
  superblock: JournalSuperblock,
  blocks: number = superblock.fastCommitLength - 1,
): Generator<FramedRecord> {
  const first = fastCommitsAt(superblock);
  for (let at = first; at < first + blocks; at++) {
    for (let rest = log.read(at); rest.length >= FastCommitRecord.size; ) {
      const { tag, length } = FastCommitRecord.read(rest, 'little');
      const end = FastCommitRecord.size + length;
      if (end > rest.length || tag < FastCommitTag.addRange || tag > FastCommitTag.head) return;
      yield { at, tag, bytes: rest.subarray(0, end), value: rest.subarray(FastCommitRecord.size, end) };
      rest = rest.subarray(end);
    }
  }
}

/** Checks only the framing of transaction `sequence`'s fast commits. */
export function scanFastCommits(
  log: BlockDevice,
  superblock: JournalSuperblock,
  sequence: number,
): FastCommits {
  const found: FastCommits = { begun: false, wholeBlocks: 0 };
  let checksum = 0;
  for (const { at, tag, bytes, value } of fastCommitRecords(log, superblock)) {
    if (tag === FastCommitTag.head) {
      if (
        value.length !== FastCommitHead.size ||
        FastCommitHead.get('sequence', value, 'little') !== sequence
      )
        break;
      found.begun = true;
    }
    if (!found.begun) break;
    if (tag === FastCommitTag.tail) {
      if (value.length < FastCommitTail.size) break;
      const tail = FastCommitTail.read(value, 'little');
      const covered = bytes.subarray(0, FastCommitRecord.size + FastCommitTail.offsetOf('checksum'));
      if (tail.sequence !== sequence || tail.checksum !== crc32c(covered, checksum)) break;
      found.wholeBlocks = at - fastCommitsAt(superblock) + 1;
      checksum = 0;
    } else checksum = crc32c(bytes, checksum);
  }
  return found;
}
