// Writes what is dirty, and then a checkpoint into the pack that the last one does not use.
import { concat, ERASED, filled } from '../../../base/bytes.js';
import { writeU16, writeU32 } from '../../../codecs/structs/struct.js';
import { CHECKPOINT, CHECKPOINT_FLAG, DATA_LOGS, LE, LOG, ORPHAN_FOOTER, WORD } from '../layout.js';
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

/** All of it, or `only` one inode's. Directory blocks come first, since writing them changes nodes. */
export function writeDirty(fs: Filesystem, logs: Logs, only?: number): void {
  for (const [ino, blocks] of fs.dirtyBlocks) {
    if (ino !== (only ?? ino)) continue;
    const map = new BlockMap(fs, fs.inode(ino));
    for (const [index, bytes] of [...blocks].sort(([a], [b]) => a - b))
      logs.writeData(map, map.leafOf(index) as Leaf, index, bytes);
    fs.dirtyBlocks.delete(ino);
  }
  for (const node of fs.dirtyNodes.values()) if (node.ino === (only ?? node.ino)) logs.writeNode(node);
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

function storeHeads(checkpoint: Checkpoint): void {
  const { fields } = CHECKPOINT;
  const [dataSegments, nodeSegments] = [0, 1].map(() => filled(fields.dataSegments.size, ERASED));
  const [dataOffsets, nodeOffsets] = [0, 1].map(() => new Uint8Array(fields.dataOffsets.size));
  for (const [log, { segment, offset }] of checkpoint.heads.entries()) {
    // A log that the read-only layout does not use is stored as 0.
    writeU32(
      log < DATA_LOGS ? dataSegments : nodeSegments,
      (log % DATA_LOGS) * WORD.size,
      LE,
      Math.max(0, segment),
    );
    writeU16(
      log < DATA_LOGS ? dataOffsets : nodeOffsets,
      (log % DATA_LOGS) * 2,
      LE,
      segment < 0 ? 0 : offset,
    );
  }
  const allocationTypes = Uint8Array.from(checkpoint.heads, ({ reusing }) => Number(reusing));
  Object.assign(checkpoint, { dataSegments, nodeSegments, dataOffsets, nodeOffsets, allocationTypes });
}

/** The pack's first block, with its payload. */
function encodeHeader({ sb, checkpoint }: Filesystem): Uint8Array {
  const header = new Uint8Array((1 + sb.checkpointPayload) * sb.blockSize);
  const places = bitmapOffsets(sb, checkpoint.flags);
  CHECKPOINT.write(header, LE, checkpoint);
  header.set(checkpoint.natBitmap, places.nat);
  header.set(checkpoint.sitBitmap, places.sit);
  checkpoint.crc = checkpointChecksum(header.subarray(0, sb.blockSize), checkpoint.checksumOffset);
  writeU32(header, checkpoint.checksumOffset, LE, checkpoint.crc);
  return header;
}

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
      segment < 0 ? emptySummary(sb.summarySize, log >= DATA_LOGS) : segments.summaryOf(segment),
      journals[log as keyof typeof journals],
    ),
  );
  const orphans = orphanBlocks(checkpoint.orphans, sb.blockSize);
  const { unmounted, crcRecovery } = CHECKPOINT_FLAG;
  const summaryAt = 1 + sb.checkpointPayload + orphans.length;
  const version = (checkpoint.version + 1) >>> 0;
  storeHeads(checkpoint);
  Object.assign(checkpoint, {
    pack: 1 - checkpoint.pack,
    version,
    versionHigh: (checkpoint.versionHigh + Number(version === 0)) >>> 0,
    flags:
      ((checkpoint.flags & ~FLAGS_OF_ONE_PACK) |
        unmounted |
        crcRecovery |
        (orphans.length > 0 ? CHECKPOINT_FLAG.orphans : 0)) >>>
      0,
    summaryAt,
    packBlocks: summaryAt + summaries.length + 1,
    nextFreeNid: nat.nextFree,
    elapsedTime: ++segments.time,
    // Quota files and recovery may go past the user's share, and Linux mounts no volume that is more than full.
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
