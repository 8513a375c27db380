// Detection.
//
// A superblock lies 1024 bytes into its file system, and has a magic of only two bytes, so each match must also
// describe a possible geometry. That is enough at the start of the image. Further in, a valid superblock may be a
// backup, a copy in a journal or part of a file. There it counts only if its descriptors lead to a root directory.
// If the start has no sound superblock, a backup may stand in for it; see read/backup.ts.

import { indexOfBytes } from '../../../base/bytes.js';
import { unlessCorrupt } from '../../../base/errors.js';
import { hex, KIB, MIB } from '../../../base/numbers.js';
import { searchWindows } from '../../../mtd/store/blank-space.js';
import type { ByteSource } from '../../../mtd/store/source.js';
import type { Search } from '../../../vfs/contract/format.js';
import { HALF_WORD, INO, LE, MAGIC, MIN_BLOCK, SUPERBLOCK, SUPERBLOCK_AT } from '../layout.js';
import { restoreFromBackups } from '../read/backup.js';
import { has } from '../structures/features.js';
import { Filesystem } from '../structures/filesystem.js';
import { Inode } from '../structures/inode.js';
import { parseSuperblock, type Superblock } from '../structures/superblock.js';

export interface Candidate {
  offset: number;
  sb: Superblock;
  /** The descriptors lead to a root directory, which they do not from a backup or a copy in a journal. */
  hasRoot: boolean;
}

const superblockAt = (source: ByteSource, at: number): Superblock | undefined =>
  parseSuperblock(source.read(at, SUPERBLOCK.size));

function candidateAt(source: ByteSource, offset: number): Candidate | undefined {
  const sb = superblockAt(source, offset + SUPERBLOCK_AT);
  if (!sb || has(sb, 'journal_dev')) return undefined;
  const read = (block: number): Uint8Array => source.read(offset + block * sb.blockSize, sb.blockSize);
  const fs = new Filesystem({ read }, sb, Math.floor((source.size - offset) / sb.blockSize));
  return {
    offset,
    sb,
    hasRoot: sb.group === 0 && unlessCorrupt(() => new Inode(fs, INO.root).type) === 'dir',
  };
}

/** The first ext2, ext3 or ext4 that the search allows. */
export function probe(source: ByteSource, { before, isKnownContent }: Search): Candidate | undefined {
  const atStart = candidateAt(source, 0);
  const restored = atStart?.sb.checksumOk ? undefined : restoreFromBackups(source);
  // Backups outlive a new format of the disk, so any other format that claims the place wins it.
  if (restored && !isKnownContent?.(source)) return { offset: 0, sb: restored.sb, hasRoot: false };
  if (atStart?.sb.group === 0) return atStart;
  const magic = HALF_WORD.encode(LE, { value: MAGIC });
  for (const base of searchWindows(source, 0, before > 1 ? before : 0)) {
    const window = source.read(base + SUPERBLOCK_AT + SUPERBLOCK.offsetOf('magic'), MIB + 1);
    for (
      let at = indexOfBytes(window, magic);
      at >= 0 && base + at < before;
      at = indexOfBytes(window, magic, at + 1)
    ) {
      const candidate = candidateAt(source, base + at);
      if (candidate?.hasRoot) return candidate;
    }
  }
  return undefined;
}

/** Why an image that looks like ext was not found. */
export function explain(source: ByteSource): string | undefined {
  const first = superblockAt(source, SUPERBLOCK_AT);
  if (first && has(first, 'journal_dev'))
    return "this is an external ext journal; give it with --journal beside its file system's image";
  for (const blockSize of [KIB, 2 * KIB, 4 * KIB]) {
    // The first backup starts group 1. A group has as many blocks as a bitmap block has bits.
    const block = blockSize * 8 + Number(blockSize === MIN_BLOCK);
    if (superblockAt(source, block * blockSize)?.blockSize === blockSize)
      return `an ext superblock is damaged, but has a backup at ${hex(block * blockSize)}; try 'e2fsck -b ${block}' on a copy`;
  }
  return undefined;
}
