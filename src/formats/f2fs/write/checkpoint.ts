// Writes what is dirty, and then a checkpoint into the pack that the last one does not use.
import { concat, ERASED, filled } from '../../../base/bytes.js';
import { writeU16, writeU32 } from '../../../codecs/structs/struct.js';
import {
  CHECKPOINT,
  CHECKPOINT_FLAG,
  DATA_LOGS,
  isNodeLog,
  LE,
  LOG,
  ORPHAN_FOOTER,
  WORD,
} from '../layout.js';
import { bitmapOffsets, type Checkpoint, checkpointChecksum, packAt } from '../structures/checkpoint.js';
import { emptySummary, withJournal } from '../structures/summary.js';
import { BlockMap, type Leaf } from '../tree/block-map.js';
import type { Filesystem } from '../tree/filesystem.js';
import type { Logs } from './logs.js';

/** These describe one pack, or the free blocks at its time. Every other flag passes on to the next checkpoint. */
const FLAGS_OF_ONE_PACK =
  CHECKPOINT_FLAG.orphans |
  CHECKPOINT_FLAG.compactSummaries |
  CHECKPOINT_FLAG.fastboot |
  CHECKPOINT_FLAG.natBits |
  CHECKPOINT_FLAG.trimmed |
  CHECKPOINT_FLAG.noCrcRecovery;

/** Writes all that is dirty, or only one inode's. Directory blocks come first, since writing them changes nodes. */
export function writeDirty(fs: Filesystem, logs: Logs, only?: number): void {
  for (const [ino, blocks] of fs.dirtyBlocks) {
    if (only !== undefined && ino !== only) continue;
    const map = new BlockMap(fs, fs.inode(ino));
    for (const [index, bytes] of [...blocks].sort(([a], [b]) => a - b))
      logs.writeData(map, map.leafOf(index) as Leaf, index, bytes);
    fs.dirtyBlocks.delete(ino);
  }
  for (const node of fs.dirtyNodes.values())
    if (only === undefined || node.ino === only) logs.writeNode(node);
}

function orphanBlocks(orphans: number[], blockSize: number): Uint8Array[] {
  const footerAt = blockSize - ORPHAN_FOOTER.size;
  const perBlock = footerAt / WORD.size;
  const blocks = Math.ceil(orphans.length / perBlock);
  return Array.from({ length: blocks }, (_, index) => {
    const block = new Uint8Array(blockSize);
    const inos = orphans.slice(index * perBlock, (index + 1) * perBlock);
    for (const [slot, ino] of inos.entries()) writeU32(block, slot * WORD.size, LE, ino);
    ORPHAN_FOOTER.write(block, LE, { index: index + 1, blocks, count: inos.length }, footerAt);
    return block;
  });
}

/** Copies the log heads into the header's arrays, which are separate for data and nodes. */
function storeHeads(checkpoint: Checkpoint): void {
  const { fields } = CHECKPOINT;
  checkpoint.dataSegments = filled(fields.dataSegments.size, ERASED);
  checkpoint.nodeSegments = filled(fields.nodeSegments.size, ERASED);
  checkpoint.dataOffsets = new Uint8Array(fields.dataOffsets.size);
  checkpoint.nodeOffsets = new Uint8Array(fields.nodeOffsets.size);
  checkpoint.allocationTypes = Uint8Array.from(checkpoint.heads, ({ reusing }) => Number(reusing));
  for (const [log, { segment, offset }] of checkpoint.heads.entries()) {
    const segments = isNodeLog(log) ? checkpoint.nodeSegments : checkpoint.dataSegments;
    const offsets = isNodeLog(log) ? checkpoint.nodeOffsets : checkpoint.dataOffsets;
    const index = log % DATA_LOGS;
    // A log that the read-only layout does not use is stored as 0.
    const isUsed = segment >= 0;
    writeU32(segments, index * WORD.size, LE, isUsed ? segment : 0);
    writeU16(offsets, index * Uint16Array.BYTES_PER_ELEMENT, LE, isUsed ? offset : 0);
  }
}

/** The pack's first block, with its payload. */
function encodeHeader({ sb, checkpoint }: Filesystem): Uint8Array {
  const header = new Uint8Array((1 + sb.checkpointPayload) * sb.blockSize);
  const offsets = bitmapOffsets(sb, checkpoint.flags);
  CHECKPOINT.write(header, LE, checkpoint);
  header.set(checkpoint.natBitmap, offsets.nat);
  header.set(checkpoint.sitBitmap, offsets.sit);
  checkpoint.crc = checkpointChecksum(header.subarray(0, sb.blockSize), checkpoint.checksumOffset);
  writeU32(header, checkpoint.checksumOffset, LE, checkpoint.crc);
  return header;
}

/**
 * Makes the state in memory the state of the volume. The order is:
 *
 * 1. dirty directory blocks and nodes, to the logs;
 * 2. changed NAT and SIT blocks, each to its spare copy, and the summaries of segments that have been closed;
 * 3. the pack that the last checkpoint does not use, all but its last block;
 * 4. after a flush, that last block.
 *
 * Until step 4, the last checkpoint is the newest valid one, and no block of its tree has been overwritten.
 */
export function writeCheckpoint(fs: Filesystem, logs: Logs, useJournals = true): void {
  const { sb, disk, checkpoint, segments, nat } = fs;
  writeDirty(fs, logs);
  const open = checkpoint.heads.map(({ segment }) => segment);
  const journals = {
    [LOG.hotData]: nat.table.commit(useJournals),
    [LOG.coldData]: segments.commit(open, useJournals),
  };
  const summaries = open.map((segment, log) =>
    withJournal(
      segment < 0 ? emptySummary(sb.summarySize, isNodeLog(log)) : segments.summaryOf(segment),
      journals[log as keyof typeof journals],
    ),
  );
  const orphans = orphanBlocks(checkpoint.orphans, sb.blockSize);
  let flags =
    (checkpoint.flags & ~FLAGS_OF_ONE_PACK) | CHECKPOINT_FLAG.unmounted | CHECKPOINT_FLAG.crcRecovery;
  if (orphans.length > 0) flags |= CHECKPOINT_FLAG.orphans;
  const summaryAt = 1 + sb.checkpointPayload + orphans.length;
  const version = (checkpoint.version + 1) >>> 0;
  storeHeads(checkpoint);
  Object.assign(checkpoint, {
    pack: 1 - checkpoint.pack,
    version,
    versionHigh: (checkpoint.versionHigh + Number(version === 0)) >>> 0,
    flags: flags >>> 0,
    summaryAt,
    packBlocks: summaryAt + summaries.length + 1,
    nextFreeNid: nat.nextFree,
    elapsedTime: ++segments.time,
    // Quota files and recovery may exceed `userBlocks`, and Linux mounts no volume that is more than full.
    userBlocks: Math.max(checkpoint.userBlocks, checkpoint.validBlocks),
    freeSegments: segments.countEmpty(open),
  });
  const header = encodeHeader(fs);
  const start = packAt(sb, checkpoint.pack);
  disk.write(
    start,
    concat([header, ...orphans, ...summaries.map((summary) => concat([summary], sb.blockSize))]),
  );
  // The last block makes the pack valid, so all else must be on the disk before it.
  disk.flush();
  disk.write(start + checkpoint.packBlocks - 1, header.subarray(0, sb.blockSize));
  disk.flush();
  segments.held.clear();
  nat.freed.clear();
}
