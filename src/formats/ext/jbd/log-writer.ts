// Commits and checkpoints.
//
// The log is a ring. The journal's superblock names its tail, the oldest transaction that recovery must replay.
//
// A commit writes at the head: revoke blocks, then each descriptor with the copies that it lists, then a flush,
// then the commit block, then a flush. A commit block on the disk therefore proves that all before it is there.
//
// A checkpoint works at the tail: it writes home each copy that no later transaction has replaced or revoked,
// flushes, moves the tail in the superblock, and flushes again. Only then may the head reuse that space.
import { FlashfsError } from '../../../base/errors.js';
import { crc32be } from '../../../codecs/checksums/crc32-be.js';
import { WORD_RANGE } from '../../../codecs/structs/struct.js';
import type { BlockDevice, JournalPlace } from './device.js';
import { CHECKSUM_SEED } from './layout.js';
import { Records, startsWithMagic, withoutMagic } from './records.js';
import { Ring } from './ring.js';
import { sequenceAfter } from './sequence.js';
import { readJournalSuperblock, updateJournalSuperblock } from './superblock.js';
import { type LoggedBlock, readLogged } from './transaction.js';

export interface Checkpoint {
  transactions: number;
  /** How many blocks were written to their home locations. */
  blocks: number;
  /** How many blocks of the log became free. */
  freedBlocks: number;
}

/** What one transaction changes. */
export interface TransactionContent {
  blocks: Map<number, Uint8Array>;
  revokes: Set<number>;
}

interface Committed {
  sequence: number;
  at: number;
  length: number;
  blocks: LoggedBlock[];
}

function* batches<T>(items: readonly T[], size: number): Generator<T[]> {
  for (let from = 0; from < items.length; from += size) yield items.slice(from, from + size);
}

/** The log of an open journal: transactions join at its head, and checkpoints take them from its tail. */
export class LogWriter {
  checkpoints = 0;
  readonly maxBlocks: number;
  private readonly place: JournalPlace;
  private readonly target: BlockDevice;
  private readonly ring: Ring;
  private readonly records: Records;
  /** The transactions that are committed but not yet checkpointed, oldest first. */
  private readonly live: Committed[] = [];
  /** For each block of the file system that the log holds, the copy that recovery would leave there. */
  private readonly newest = new Map<number, LoggedBlock>();
  private head: number;
  private sequence: number;
  private free: number;
  private hasRevokeFeature: boolean;

  constructor(place: JournalPlace, target: BlockDevice) {
    const superblock = readJournalSuperblock(place);
    if (!superblock.checksumOk)
      throw new FlashfsError('corrupt', "the journal's superblock has a wrong checksum");
    if (superblock.start !== 0)
      throw new FlashfsError('invalid', 'the journal must be replayed before a write');
    if (superblock.blockSize !== target.blockSize)
      throw new FlashfsError('corrupt', 'the journal and its file system differ in block size');
    this.place = place;
    this.target = target;
    this.ring = new Ring(place, superblock);
    this.records = new Records(superblock);
    if (!this.records.is64Bit && target.blockCount > WORD_RANGE)
      throw new FlashfsError('unsupported', 'a device of over 2^32 blocks needs the feature journal_64bit');
    this.head = this.ring.contains(superblock.head) ? superblock.head : this.ring.first;
    // Like Linux, allow for an empty journal that names its last transaction rather than its next.
    this.sequence = sequenceAfter(superblock.sequence);
    this.free = this.ring.capacity;
    this.hasRevokeFeature = superblock.features.includes('journal_incompat_revoke');
    // Revokes cost no credits, so leave room to revoke all that the log can hold.
    const { transactionLimit, capacity } = this.ring;
    const overhead = this.lengthOf(transactionLimit, capacity) - transactionLimit;
    this.maxBlocks = transactionLimit - overhead;
    if (this.maxBlocks < 1)
      throw new FlashfsError('corrupt', 'the journal is too short to hold a transaction');
  }

  holds(block: number): boolean {
    return this.newest.has(block);
  }

  /** The committed content of a block. */
  read(block: number): Uint8Array {
    const copy = this.newest.get(block);
    return copy ? readLogged(this.place, copy) : this.target.read(block);
  }

  /** Checkpoints the oldest transactions if one of this size would not fit. */
  makeRoom(blocks: number, revokes: number): void {
    const length = this.lengthOf(blocks, revokes);
    // Moving the tail costs two flushes, so move it well ahead.
    if (length >= this.free) this.checkpoint(length + this.ring.transactionLimit);
  }

  /** Returns once the transaction is durable. */
  append({ blocks, revokes }: TransactionContent, seconds: number): void {
    this.makeRoom(blocks.size, revokes.size);
    const { records, sequence, head: at } = this;
    const { log } = this.place;
    if (this.live.length === 0) updateJournalSuperblock(this.place, { start: at, sequence });
    if (revokes.size > 0 && !this.hasRevokeFeature) {
      updateJournalSuperblock(this.place, { addFeature: 'journal_incompat_revoke' });
      this.hasRevokeFeature = true;
    }
    for (const batch of batches([...revokes], records.revokesPerBlock))
      this.put(records.encodeRevokes(sequence, batch));
    const { logged, runningChecksum } = this.putBlocks(blocks);
    // The checksum spans the whole commit block, and before Linux 6.11 a torn one fails the mount.
    // Written over zeros, it is either whole or absent.
    if (records.checksumVersion >= 2) log.write(this.head, new Uint8Array(log.blockSize));
    log.flush();
    this.put(records.encodeCommit(sequence, runningChecksum, seconds));
    log.flush();

    const length = this.ring.distance(at, this.head);
    this.live.push({ sequence, at, length, blocks: logged });
    this.free -= length;
    this.sequence = sequenceAfter(sequence);
    for (const block of logged) this.newest.set(block.target, block);
    // This must follow the commit. Until the revoke was durable, a checkpoint still had to write these blocks home.
    for (const block of revokes) this.newest.delete(block);
  }

  /** Checkpoints from the tail until `wanted` blocks are free, or the log is empty. */
  checkpoint(wanted: number = this.ring.capacity): Checkpoint {
    const done: Checkpoint = { transactions: 0, blocks: 0, freedBlocks: 0 };
    for (const { blocks, length } of this.live) {
      if (this.free + done.freedBlocks >= wanted) break;
      for (const block of blocks) {
        if (this.newest.get(block.target) !== block) continue;
        this.target.write(block.target, readLogged(this.place, block));
        this.newest.delete(block.target);
        done.blocks++;
      }
      done.transactions++;
      done.freedBlocks += length;
    }
    if (done.transactions === 0) return done;
    this.target.flush();
    this.live.splice(0, done.transactions);
    const { at: start, sequence } = this.live.at(0) ?? { at: 0, sequence: this.sequence };
    updateJournalSuperblock(this.place, { start, sequence, head: this.head });
    // The new tail must be durable before the space behind it is used again.
    this.place.log.flush();
    this.free += done.freedBlocks;
    this.checkpoints++;
    return done;
  }

  /** The log blocks that a transaction takes: revoke blocks, descriptors, the copies and one commit block. */
  private lengthOf(blocks: number, revokes: number): number {
    const { tagsPerBlock, revokesPerBlock } = this.records;
    return Math.ceil(revokes / revokesPerBlock) + Math.ceil(blocks / tagsPerBlock) + blocks + 1;
  }

  private putBlocks(blocks: TransactionContent['blocks']): {
    logged: LoggedBlock[];
    runningChecksum: number;
  } {
    const { records, sequence } = this;
    const logged: LoggedBlock[] = [];
    let runningChecksum = CHECKSUM_SEED;
    const putSummed = (bytes: Uint8Array): number => {
      if (records.checksumVersion === 1) runningChecksum = crc32be(bytes, runningChecksum);
      return this.put(bytes);
    };
    for (const batch of batches([...blocks], records.tagsPerBlock)) {
      const tags = batch.map(([target, content]) => {
        const escaped = startsWithMagic(content);
        const bytes = escaped ? withoutMagic(content) : content;
        return { target, escaped, bytes, checksum: records.dataChecksum(sequence, bytes) };
      });
      putSummed(records.encodeDescriptor(sequence, tags));
      for (const { target, escaped, bytes } of tags)
        logged.push({ target, at: putSummed(bytes), escaped, checksumOk: true });
    }
    return { logged, runningChecksum };
  }

  /** Returns where the block went. */
  private put(bytes: Uint8Array): number {
    const at = this.head;
    this.place.log.write(at, bytes);
    this.head = this.ring.after(at);
    return at;
  }
}
