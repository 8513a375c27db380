import { concat, copyOf, isFilled, sameBytes } from '../../../base/bytes.js';
import { bitCount } from '../../../base/numbers.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import { isNodeLog, LE, LOGS, SEGMENT, SIT_ENTRY, SIT_TYPE_SHIFT, SUMMARY_ENTRY } from '../layout.js';
import { setBit, setBits, testBit } from './bits.js';
import type { Checkpoint } from './checkpoint.js';
import {
  emptySummary,
  type Journal,
  journalCapacity,
  type Owner,
  ownerIn,
  readSummary,
  setOwners,
  summarizesNodes,
  withJournal,
  writeSummary,
} from './summary.js';
import { has, type Superblock, segmentOf } from './superblock.js';
import { Table } from './table.js';

/** Beyond this, adding a second would no longer be exact. */
const LATEST_TIME = 2 ** 52;
const MAP_SIZE = SIT_ENTRY.fields.map.size;

export function countValid(map: Uint8Array): number {
  // Most segments are empty or full.
  if (isFilled(map, map[0])) return map.length * bitCount(map[0]);
  return map.reduce((count, byte) => count + bitCount(byte), 0);
}

/** Linux mounts no volume with a SIT entry that fails this. */
const isPossibleEntry = (count: number, type: number, map: Uint8Array): boolean =>
  type < LOGS && count === countValid(map);

/**
 * The segment information table (SIT) and the segment summary area (SSA): which blocks are valid, and who owns them.
 *
 * A block that has become invalid cannot be reused at once, because after a power cut the last checkpoint, or an
 * fsynced node, still points at it. So each segment that changes gets a second bitmap in `held`: the blocks that
 * were valid at the last checkpoint or at any time since. Only a block that is not held may be written. The next
 * checkpoint drops these bitmaps, and their keys tell it which SIT entries to write.
 */
export class Segments {
  readonly table: Table;
  counts: Uint16Array;
  /** By segment, the log that last used it. */
  types: Uint8Array;
  mtimes: Float64Array;
  /** The time given to segments that are written. Each checkpoint adds a second, so ages do not depend on a clock. */
  time: number;
  /** By segment, the blocks that the last checkpoint or an fsync may still need, valid now or not. */
  readonly held = new Map<number, Uint8Array>();
  private maps: Uint8Array;
  /** Summaries that are newer than the SSA's. */
  private readonly summaries = new Map<number, Uint8Array>();
  private readonly disk: Disk;
  private readonly sb: Superblock;

  constructor(disk: Disk, sb: Superblock, checkpoint: Checkpoint) {
    const count = sb.mainSegments;
    const blockAddress = (block: number, second: boolean): number =>
      sb.sitAt + block + (second ? (sb.sitSegments / 2) * SEGMENT : 0);
    this.table = new Table(
      disk,
      {
        entrySize: SIT_ENTRY.size,
        count,
        journalCapacity: journalCapacity(sb.summarySize, SIT_ENTRY.size),
        bitmap: checkpoint.sitBitmap,
        blockAddress,
      },
      checkpoint.sitJournal,
    );
    this.disk = disk;
    this.sb = sb;
    this.time = Math.min(checkpoint.elapsedTime, LATEST_TIME);
    this.counts = new Uint16Array(count);
    this.types = new Uint8Array(count);
    this.mtimes = new Float64Array(count);
    this.maps = new Uint8Array(count * MAP_SIZE);
    for (const segment of this.table.usedKeys()) {
      const { usage, map, mtime } = this.table.read(segment, (bytes, at) => SIT_ENTRY.read(bytes, LE, at));
      this.counts[segment] = usage % 2 ** SIT_TYPE_SHIFT;
      this.types[segment] = usage >> SIT_TYPE_SHIFT;
      this.mtimes[segment] = mtime;
      this.maps.set(map, segment * MAP_SIZE);
    }
    // In the read-only layout, the unused logs all name segment 0. Going backwards lets the first log's summary win.
    for (const [log, summary] of [...checkpoint.summaries.entries()].reverse())
      this.summaries.set(checkpoint.heads[log].segment, summary);
  }

  /** Adds free segments, up to this many in all. */
  extendTo(count: number): void {
    const { counts, types, mtimes, maps } = this;
    this.counts = new Uint16Array(count);
    this.counts.set(counts);
    this.types = concat([types], count);
    this.mtimes = new Float64Array(count);
    this.mtimes.set(mtimes);
    this.maps = concat([maps], count * MAP_SIZE);
  }

  mapOf(segment: number): Uint8Array {
    return this.maps.subarray(segment * MAP_SIZE, (segment + 1) * MAP_SIZE);
  }

  hasPossibleEntry(segment: number): boolean {
    return isPossibleEntry(this.counts[segment], this.types[segment], this.mapOf(segment));
  }

  /** The segments that have an impossible entry in the table, and a newer one in the journal. Linux checks both. */
  impossibleUnderJournal(): number[] {
    return this.table.journalKeys().filter((segment) => {
      const { usage, map } = this.table.readStored(segment, (bytes, at) => SIT_ENTRY.read(bytes, LE, at));
      return !isPossibleEntry(usage % 2 ** SIT_TYPE_SHIFT, usage >> SIT_TYPE_SHIFT, map);
    });
  }

  /** All the segments of this one's section. */
  sectionAround(segment: number): number[] {
    const { segmentsPerSection } = this.sb;
    const first = segment - (segment % segmentsPerSection);
    return Array.from({ length: segmentsPerSection }, (_, n) => first + n);
  }

  isValid(address: number): boolean {
    return testBit(this.maps, address - this.sb.mainAt);
  }

  /** Whether a block can be written without harm to the last checkpoint. */
  isWritable(segment: number, offset: number): boolean {
    const held = this.held.get(segment);
    return !(held ? testBit(held, offset) : testBit(this.maps, segment * SEGMENT + offset));
  }

  /** How many blocks from `offset` on can be written, up to `most`. */
  countWritable(segment: number, offset: number, most: number): number {
    const held = this.held.get(segment) ?? this.mapOf(segment);
    let count = 0;
    while (count < most && !testBit(held, offset + count)) count++;
    return count;
  }

  isFree(segment: number): boolean {
    return this.counts[segment] === 0 && !this.held.get(segment)?.some((byte) => byte !== 0);
  }

  /** As a checkpoint counts them: those that hold nothing and are not among the `open` ones. */
  countEmpty(open: number[]): number {
    return this.counts.reduce(
      (empty, count, segment) => empty + Number(count === 0 && !open.includes(segment)),
      0,
    );
  }

  /** Keeps a block from being written before the next checkpoint. */
  hold(address: number): void {
    setBit(this.heldIn(segmentOf(this.sb, address)), (address - this.sb.mainAt) % SEGMENT, true);
  }

  /** Any further blocks lie in the same segment, are invalid, and have the slots that follow the owner's. */
  validate(address: number, owner: Owner, count = 1): void {
    const segment = segmentOf(this.sb, address);
    const offset = (address - this.sb.mainAt) % SEGMENT;
    setBits(this.heldIn(segment), offset, offset + count);
    if (!this.isValid(address)) this.counts[segment] += count;
    setBits(this.maps, segment * SEGMENT + offset, segment * SEGMENT + offset + count);
    this.mtimes[segment] = this.time;
    if (!this.summaries.has(segment)) this.summaries.set(segment, copyOf(this.summaryOf(segment)));
    setOwners(this.summaryOf(segment), offset, count, owner);
  }

  invalidate(address: number): void {
    this.hold(address);
    if (this.isValid(address)) this.counts[segmentOf(this.sb, address)]--;
    setBit(this.maps, address - this.sb.mainAt, false);
  }

  /** Gives a segment to a log. It is empty, or already holds that log's kind of block. */
  assign(segment: number, log: number): void {
    this.heldIn(segment);
    this.types[segment] = log;
    const isNode = isNodeLog(log);
    // Linux's garbage collector takes a section's kind from its first segment, even if that is empty.
    for (const other of this.sectionAround(segment)) {
      if (this.counts[other] > 0 || isNodeLog(this.types[other]) === isNode) continue;
      this.heldIn(other);
      this.types[other] = log;
    }
    if (this.counts[segment] === 0 || summarizesNodes(this.summaryOf(segment)) !== isNode) {
      this.summaries.set(segment, emptySummary(this.sb.summarySize, isNode));
    }
  }

  /**
   * Clears the stored summary's entries for the blocks that a log is about to reuse. Otherwise, after a power cut, they
   * would name the old owners of blocks that hold new data.
   */
  clearGapSummaries(segment: number): void {
    const { disk, sb } = this;
    const stored = readSummary(disk, sb, segment);
    if (!stored) return;
    const summary = copyOf(stored);
    for (let offset = 0; offset < SEGMENT; offset++) {
      if (this.isWritable(segment, offset))
        summary.fill(0, offset * SUMMARY_ENTRY.size, (offset + 1) * SUMMARY_ENTRY.size);
    }
    if (sameBytes(summary, stored)) return;
    writeSummary(disk, sb, segment, summary);
    disk.flush();
  }

  summaryOf(segment: number): Uint8Array {
    return (
      this.summaries.get(segment) ??
      readSummary(this.disk, this.sb, segment) ??
      emptySummary(this.sb.summarySize, isNodeLog(this.types[segment]))
    );
  }

  ownerOf(address: number): Owner {
    return ownerIn(this.summaryOf(segmentOf(this.sb, address)), (address - this.sb.mainAt) % SEGMENT);
  }

  /**
   * Makes every block invalid, so that a repair can fill the tables again from the tree. The blocks that were valid stay
   * held, except under an impossible entry: a SIT of all ones would otherwise leave no block to write to.
   */
  discard(): void {
    for (let segment = 0; segment < this.counts.length; segment++) {
      if (this.counts[segment] === 0) continue;
      if (this.hasPossibleEntry(segment)) this.heldIn(segment);
      else this.held.delete(segment);
    }
    this.table.discard();
    this.maps = new Uint8Array(this.maps.length);
    this.counts.fill(0);
    this.types.fill(0);
    this.summaries.clear();
  }

  /**
   * Writes both tables for a checkpoint, and returns the SIT's journal. The summaries of `open` segments go
   * in the pack.
   */
  commit(open: number[], useJournal: boolean): Journal {
    for (const segment of this.held.keys()) {
      const usage = this.counts[segment] + (this.types[segment] << SIT_TYPE_SHIFT);
      this.table.set(
        segment,
        SIT_ENTRY.encode(LE, {
          usage,
          map: this.mapOf(segment),
          mtime: Math.min(this.mtimes[segment], this.time),
        }),
      );
    }
    for (const [segment, summary] of this.summaries) {
      if (open.includes(segment)) continue;
      if (!has(this.sb, 'ro')) writeSummary(this.disk, this.sb, segment, withJournal(summary));
      this.summaries.delete(segment);
    }
    return this.table.commit(useJournal);
  }

  /** The segment's held blocks. Asking also marks the segment as changed. */
  private heldIn(segment: number): Uint8Array {
    if (!this.held.has(segment)) this.held.set(segment, copyOf(this.mapOf(segment)));
    return this.held.get(segment) as Uint8Array;
  }
}
