import { FlashfsError } from '../../../base/errors.js';
import { crc32be } from '../../../codecs/checksums/crc32-be.js';
import type { JournalPlace } from './device.js';
import { BlockType, CHECKSUM_SEED } from './layout.js';
import { type CommitState, type Records, readHeader, withMagic } from './records.js';
import type { Ring } from './ring.js';

export interface LoggedBlock {
  /** Its home location: the block of the file system that this is a copy of. */
  target: number;
  /** The block in the log. */
  at: number;
  /** The block began with the journal's magic, which is zeroed in the copy. */
  escaped: boolean;
  checksumOk: boolean;
}

export interface Transaction {
  sequence: number;
  /** Its first block in the log. */
  at: number;
  commitAt?: number;
  blocks: LoggedBlock[];
  revokes: number[];
  /** When it was committed, in seconds. */
  time?: number;
}

/** A transaction as the log holds it, before any verdict on it. */
export interface ParsedTransaction {
  transaction: Transaction;
  /** Log blocks that it spans; 0 if there is no such transaction. */
  length: number;
  commit?: CommitState;
  /** The first descriptor or revoke block with a wrong checksum. */
  badChecksumAt?: number;
  /** The first revoke block that claims more than it can hold. */
  badRevokeAt?: number;
  /** It went on past the room that it was given. */
  overruns?: boolean;
}

/** A revoke takes a few bytes of the log, but many times that in memory, so their number is limited. */
const MAX_REVOKES = 1 << 20;

export function requireFewRevokes(count: number): void {
  if (count > MAX_REVOKES)
    throw new FlashfsError(
      'unsupported',
      `the journal revokes over ${MAX_REVOKES} blocks; e2fsck can replay it`,
    );
}

export function readLogged(place: JournalPlace, block: LoggedBlock): Uint8Array {
  const bytes = place.log.read(block.at);
  return block.escaped ? withMagic(bytes) : bytes;
}

/** Follows transaction `sequence` from `start` to its commit record, or as far as it goes within `room` blocks. */
export function readTransaction(
  ring: Ring,
  records: Records,
  start: number,
  sequence: number,
  room: number,
): ParsedTransaction {
  const transaction: Transaction = { sequence, at: start, blocks: [], revokes: [] };
  const parsed: ParsedTransaction = { transaction, length: 0 };
  let runningChecksum = CHECKSUM_SEED;

  function takeDescriptor(descriptor: Uint8Array): void {
    const tags = records.readTags(descriptor);
    if (records.checksumVersion === 1) runningChecksum = crc32be(descriptor, runningChecksum);
    for (const { target, escaped, checksum } of tags) {
      const at = ring.after(start, parsed.length++);
      if (records.checksumVersion === 1) runningChecksum = crc32be(ring.device.read(at), runningChecksum);
      const checksumOk =
        records.checksumVersion < 2 || checksum === records.dataChecksum(sequence, ring.device.read(at));
      transaction.blocks.push({ target, at, escaped, checksumOk });
    }
  }

  for (;;) {
    const at = ring.after(start, parsed.length);
    const block = ring.device.read(at);
    const header = readHeader(block);
    if (header?.sequence !== sequence) return parsed;
    const { type } = header;
    if (type !== BlockType.descriptor && type !== BlockType.revoke && type !== BlockType.commit)
      return parsed;
    if (parsed.length >= room) return { ...parsed, overruns: true };
    parsed.length++;
    if (type === BlockType.commit) {
      const { state, time } = records.readCommit(block, runningChecksum);
      transaction.commitAt = at;
      if (time !== 0) transaction.time = time;
      return { ...parsed, commit: state };
    }
    if (!records.tailOk(block)) parsed.badChecksumAt ??= at;
    if (type === BlockType.descriptor) {
      takeDescriptor(block);
      continue;
    }
    const revokes = records.readRevokes(block);
    if (!revokes) parsed.badRevokeAt ??= at;
    for (const target of revokes ?? []) transaction.revokes.push(target);
    requireFewRevokes(transaction.revokes.length);
  }
}
