// Reads a checkpoint pack, which records one consistent state of the volume.
//
// A pack is a header block, any payload blocks (more room for the version bitmaps), any orphan blocks, the summaries
// of the open segments, and a copy of the header. There are two packs, written in turn. The copy is written last, so
// a pack is valid only if both headers pass their checksum and have the same version.

import { copyOf } from '../../../base/bytes.js';
import { corrupt } from '../../../base/errors.js';
import { crc32 } from '../../../codecs/checksums/crc32.js';
import { readU16, readU32, type ValuesOf } from '../../../codecs/structs/struct.js';
import type { Disk } from '../../../mtd/chip/disk.js';
import {
  CHECKPOINT,
  CHECKPOINT_FLAG,
  DATA_LOGS,
  LE,
  LOG,
  LOGS,
  MAGIC,
  NAT_ENTRY,
  ORPHAN_FOOTER,
  SEGMENT,
  SIT_ENTRY,
  SUMMARY_ENTRY,
  SUMMARY_FOOTER,
  WORD,
} from '../layout.js';
import { Node } from './node.js';
import { emptySummary, type Journal, journalAt, journalSize, parseJournal } from './summary.js';
import type { Superblock } from './superblock.js';

/** A pack starts with its header, and ends with a copy of it. */
const HEADER_COPIES = 2;

type CheckpointFields = ValuesOf<typeof CHECKPOINT>;
type Header = CheckpointFields & { crc: number };

/** How the main area is divided between files and garbage collection. */
export type Provisioning = Pick<
  CheckpointFields,
  'userBlocks' | 'reservedSegments' | 'overprovisionSegments'
>;

/** Where a log writes next: Linux's current segment, or curseg. */
interface Head {
  segment: number;
  offset: number;
  /** The log fills the gaps of a used segment, which Linux calls SSR (slack space recycling). */
  reusing: boolean;
}

export interface Checkpoint extends CheckpointFields {
  /** 0 or 1. */
  pack: number;
  crc: number;
  /** By log. */
  heads: Head[];
  summaries: Uint8Array[];
  natBitmap: Uint8Array;
  sitBitmap: Uint8Array;
  natJournal: Journal;
  sitJournal: Journal;
  orphans: number[];
}

export function checkpointChecksum(block: Uint8Array, offset: number): number {
  return crc32(block.subarray(offset + WORD.size, block.length), crc32(block.subarray(0, offset), MAGIC));
}

export const bitmapSize = (segments: number): number => ((segments / 2) * SEGMENT) / 8;

/** Where the two version bitmaps lie in the pack's first block and its payload. */
export function bitmapOffsets(sb: Superblock, flags: number): { nat: number; sit: number } {
  const start = CHECKPOINT.size;
  if (flags & CHECKPOINT_FLAG.largeNatBitmap)
    return { nat: start + WORD.size, sit: start + WORD.size + bitmapSize(sb.natSegments) };
  return sb.checkpointPayload > 0
    ? { nat: start, sit: sb.blockSize }
    : { nat: start + bitmapSize(sb.sitSegments), sit: start };
}

export const packAt = (sb: Superblock, pack: number): number => sb.checkpointAt + pack * SEGMENT;

function readHeader(block: Uint8Array): Header | undefined {
  const fields = CHECKPOINT.read(block, LE);
  const offset = fields.checksumOffset;
  if (offset < CHECKPOINT.size || offset > block.length - WORD.size) return undefined;
  const crc = readU32(block, offset, LE);
  return crc === checkpointChecksum(block, offset) ? { ...fields, crc } : undefined;
}

/** A head that lies outside the main area is put at the end of a segment, where a check refuses it. */
function headsOf(sb: Superblock, fields: CheckpointFields): Head[] {
  return statedHeads(fields).map((head) => ({
    ...head,
    segment: Math.min(head.segment, sb.mainSegments - 1),
    offset: head.segment < sb.mainSegments ? Math.min(head.offset, SEGMENT) : SEGMENT,
  }));
}

function statedHeads({
  dataSegments,
  dataOffsets,
  nodeSegments,
  nodeOffsets,
  allocationTypes,
}: CheckpointFields): Head[] {
  return Array.from({ length: LOGS }, (_, log) => ({
    segment: readU32(log < DATA_LOGS ? dataSegments : nodeSegments, (log % DATA_LOGS) * WORD.size, LE),
    offset: readU16(log < DATA_LOGS ? dataOffsets : nodeOffsets, (log % DATA_LOGS) * 2, LE),
    reusing: allocationTypes[log] !== 0,
  }));
}

/** Compact summaries hold the two journals, and then only the entries in use, with no gap between the logs. */
function expandSummaries(
  disk: Disk,
  { blockSize, summarySize }: Superblock,
  start: number,
  heads: Head[],
): Uint8Array[] {
  const size = journalSize(summarySize);
  let address = start;
  let at = 2 * size;
  const summaries = heads.slice(0, DATA_LOGS).map(({ offset, reusing }) => {
    const summary = emptySummary(summarySize, false);
    for (let entry = 0; entry < (reusing ? SEGMENT : offset); entry++, at += SUMMARY_ENTRY.size) {
      if (at + SUMMARY_ENTRY.size > blockSize - SUMMARY_FOOTER.size) {
        address++;
        at = 0;
      }
      summary.set(disk.read(address).subarray(at, at + SUMMARY_ENTRY.size), entry * SUMMARY_ENTRY.size);
    }
    return summary;
  });
  summaries[LOG.hotData].set(disk.read(start).subarray(0, size), journalAt(summarySize));
  summaries[LOG.coldData].set(disk.read(start).subarray(size, 2 * size), journalAt(summarySize));
  return summaries;
}

/** A pack has the node logs' summaries only after an unmount. Otherwise they are rebuilt from the nodes' footers. */
function summaryFromFooters(disk: Disk, sb: Superblock, { segment }: Head): Uint8Array {
  const summary = emptySummary(sb.summarySize, true);
  for (let offset = 0; offset < SEGMENT; offset++) {
    const { nid } = new Node(disk.peek(sb.mainAt + segment * SEGMENT + offset));
    SUMMARY_ENTRY.set('nid', summary, LE, nid, offset * SUMMARY_ENTRY.size);
  }
  return summary;
}

function readOrphans(disk: Disk, from: number, to: number): number[] {
  const orphans: number[] = [];
  const footerAt = disk.blockSize - ORPHAN_FOOTER.size;
  for (let address = from; address < to; address++) {
    const block = disk.read(address);
    const count = Math.min(ORPHAN_FOOTER.get('count', block, LE, footerAt), footerAt / WORD.size);
    for (let index = 0; index < count; index++) orphans.push(readU32(block, index * WORD.size, LE));
  }
  return orphans;
}

/** The header of a valid pack. Linux chooses between the packs by this alone, and checks their contents later. */
export function readValidHeader(disk: Disk, sb: Superblock, pack: number): Header | undefined {
  const start = packAt(sb, pack);
  const fields = readHeader(copyOf(disk.read(start)));
  if (!fields || fields.packBlocks > SEGMENT || fields.packBlocks <= HEADER_COPIES) return undefined;
  const last = readHeader(disk.read(start + fields.packBlocks - 1));
  return last?.version === fields.version && last.versionHigh === fields.versionHigh ? fields : undefined;
}

/** Undefined unless the pack is valid, and its bitmaps, summaries and journals lie where they can. */
export function readPack(disk: Disk, sb: Superblock, pack: number): Checkpoint | undefined {
  const start = packAt(sb, pack);
  const fields = readValidHeader(disk, sb, pack);
  if (
    !fields ||
    fields.summaryAt <= sb.checkpointPayload ||
    fields.summaryAt >= Math.min(fields.packBlocks - 1, SEGMENT - LOGS)
  )
    return undefined;
  const header = copyOf(disk.read(start, 1 + sb.checkpointPayload));
  const heads = headsOf(sb, fields);
  const { flags } = fields;
  const natBitmapSize = bitmapSize(sb.natSegments);
  const sitBitmapSize = bitmapSize(sb.sitSegments);
  const offsets = bitmapOffsets(sb, flags);
  const natBitmap = header.subarray(offsets.nat, offsets.nat + natBitmapSize);
  const sitBitmap = header.subarray(offsets.sit, offsets.sit + sitBitmapSize);
  if (natBitmap.length < natBitmapSize || sitBitmap.length < sitBitmapSize) return undefined;
  // The checksum follows the bitmaps, except that it comes before a large NAT bitmap.
  const isLarge = (flags & CHECKPOINT_FLAG.largeNatBitmap) !== 0;
  if (!isLarge && fields.checksumOffset < offsets.nat + natBitmapSize) return undefined;

  const stored = (first: number): Uint8Array[] =>
    Array.from({ length: DATA_LOGS }, (_, n) => copyOf(disk.read(first + n).subarray(0, sb.summarySize)));
  const summaryAt = start + fields.summaryAt;
  const data =
    flags & CHECKPOINT_FLAG.compactSummaries
      ? expandSummaries(disk, sb, summaryAt, heads)
      : stored(summaryAt);
  const nodes =
    flags & (CHECKPOINT_FLAG.unmounted | CHECKPOINT_FLAG.fastboot)
      ? stored(start + fields.packBlocks - 1 - DATA_LOGS)
      : heads.slice(DATA_LOGS).map((head) => summaryFromFooters(disk, sb, head));
  const journalIn = (log: number, entrySize: number): Journal | undefined =>
    parseJournal(data[log].subarray(journalAt(sb.summarySize)), sb.summarySize, entrySize);
  const natJournal = journalIn(LOG.hotData, NAT_ENTRY.size);
  const sitJournal = journalIn(LOG.coldData, SIT_ENTRY.size);
  if (!natJournal || !sitJournal) return undefined;
  const orphans =
    flags & CHECKPOINT_FLAG.orphans ? readOrphans(disk, start + 1 + sb.checkpointPayload, summaryAt) : [];
  const tables = { natBitmap: copyOf(natBitmap), sitBitmap: copyOf(sitBitmap), natJournal, sitJournal };
  return { ...fields, pack, heads, summaries: [...data, ...nodes], ...tables, orphans };
}

export function newestPack<Pack extends CheckpointFields>(packs: (Pack | undefined)[]): Pack | undefined {
  const [first, second] = packs;
  if (!first || !second) return first ?? second;
  return (second.versionHigh - first.versionHigh || second.version - first.version) > 0 ? second : first;
}

/** Heads for logs that have no segment. Each gets one when it first advances. */
export const closedHeads = (): Head[] =>
  Array.from({ length: LOGS }, () => ({ segment: -1, offset: SEGMENT, reusing: false }));

/** An empty checkpoint, for a new file system or one that has lost its own. */
export function blankCheckpoint(sb: Superblock, version: number, shares: Provisioning): Checkpoint {
  const fields = CHECKPOINT.read(new Uint8Array(CHECKPOINT.size), LE);
  const natBitmapSize = bitmapSize(sb.natSegments);
  const sitBitmapSize = bitmapSize(sb.sitSegments);
  const isLarge = bitmapOffsets(sb, 0).nat + natBitmapSize > sb.blockSize - WORD.size;
  const room = (1 + sb.checkpointPayload) * sb.blockSize;
  if (bitmapOffsets(sb, isLarge ? CHECKPOINT_FLAG.largeNatBitmap : 0).sit + sitBitmapSize > room)
    throw corrupt('the superblock leaves a checkpoint no room for its bitmaps');
  return {
    ...fields,
    version,
    pack: 0,
    crc: 0,
    flags: isLarge ? CHECKPOINT_FLAG.largeNatBitmap : 0,
    natBitmapSize,
    sitBitmapSize,
    checksumOffset: isLarge ? CHECKPOINT.size : sb.blockSize - WORD.size,
    ...shares,
    heads: closedHeads(),
    summaries: [],
    natBitmap: new Uint8Array(natBitmapSize),
    sitBitmap: new Uint8Array(sitBitmapSize),
    natJournal: new Map(),
    sitJournal: new Map(),
    orphans: [],
  };
}
