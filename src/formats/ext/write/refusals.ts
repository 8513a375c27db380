import { FlashfsError } from '../../../base/errors.js';
import type { Mounted } from '../read/mount.js';
import { ext4Features, has, unwritableFeatures } from '../structures/features.js';

/** With one of these, even a replay would lose something. */
const BLOCKERS = ['journal-missing', 'journal-fast-commit', 'bad-journal', 'truncated'];

export function requireWritable({ recovered: { sb }, problems }: Mounted, size?: number): void {
  const unwritable = unwritableFeatures(sb);
  const reason =
    problems.find(({ code }) => BLOCKERS.includes(code))?.message ||
    (unwritable.length > 0 && `it has the feature ${unwritable.join(', ')}`) ||
    (size !== undefined &&
      size !== sb.blockCount * sb.blockSize &&
      "its size is fixed; 'flashfs mkfs --like' can rebuild it");
  if (reason) throw new FlashfsError('unsupported', `this image cannot be changed so: ${reason}`);
}

export function requireExt3({ recovered: { sb }, journal, checkOnlyProblems }: Mounted): void {
  const features = ext4Features(sb);
  const reason =
    (features.length > 0 &&
      `ext4 cannot be edited, and this image has ${features.join(', ')}; 'flashfs mkfs -t ext3' converts it`) ||
    (!has(sb, 'has_journal') && "ext2 cannot be edited, as it has no journal; 'tune2fs -j' adds one") ||
    (!journal && checkOnlyProblems[0].message);
  if (reason) throw new FlashfsError('unsupported', reason);
}
