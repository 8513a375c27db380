import { FlashfsError } from '../../../base/errors.js';
import type { Mounted } from '../read/mount.js';
import { ext4Features, has, unwritableFeatures } from '../structures/features.js';

/** With one of these, even a replay would lose something. */
const BLOCKERS = ['journal-missing', 'journal-fast-commit', 'bad-journal', 'truncated'];

export function requireWritable({ recovered: { sb }, problems }: Mounted, size?: number): void {
  const refuse = (reason: string): FlashfsError =>
    new FlashfsError('unsupported', `this image cannot be changed so: ${reason}`);
  const blocker = problems.find(({ code }) => BLOCKERS.includes(code));
  if (blocker) throw refuse(blocker.message);
  const unwritable = unwritableFeatures(sb);
  if (unwritable.length > 0) throw refuse(`it has the feature ${unwritable.join(', ')}`);
  if (size !== undefined && size !== sb.blockCount * sb.blockSize)
    throw refuse("its size is fixed; 'flashfs mkfs --like' can rebuild it");
}

export function requireExt3({ recovered: { sb }, journal, checkOnlyProblems }: Mounted): void {
  const features = ext4Features(sb);
  const refuse = (reason: string): FlashfsError => new FlashfsError('unsupported', reason);
  if (features.length > 0)
    throw refuse(
      `ext4 cannot be edited, and this image has ${features.join(', ')}; 'flashfs mkfs -t ext3' converts it`,
    );
  if (!has(sb, 'has_journal'))
    throw refuse("ext2 cannot be edited, as it has no journal; 'tune2fs -j' adds one");
  // The mount has recorded why it could not open the journal.
  if (!journal) throw refuse(checkOnlyProblems[0].message);
}
