import { FlashfsError } from '../../../base/errors.js';
import type { Mounted } from '../read/mount.js';
import { has, unwritableFeatures } from '../structures/features.js';

/** With one of these, even a replay would lose something. */
const BLOCKERS = ['journal-missing', 'journal-fast-commit', 'bad-journal', 'truncated'];

export function requireWritable({ recovered: { sb }, problems }: Mounted, size?: number): void {
  const refuse = (reason: string): FlashfsError =>
    new FlashfsError('unsupported', `this ext image cannot be changed: ${reason}`);
  const blocker = problems.find(({ code }) => BLOCKERS.includes(code));
  if (blocker) throw refuse(blocker.message);
  const unwritable = unwritableFeatures(sb);
  if (unwritable.length > 0) throw refuse(`it has the feature ${unwritable.join(', ')}`);
  if (has(sb, 'shared_blocks') && has(sb, 'bigalloc')) throw refuse('it has both shared_blocks and bigalloc');
  if (size !== undefined && size !== sb.blockCount * sb.blockSize)
    throw refuse("an edit cannot set another --size; use 'flashfs resize' first");
}

/** What a change to the tree needs, beyond what a replay does. */
export function requireEditable({ recovered: { sb }, journal, checkOnlyProblems }: Mounted): void {
  const refuse = (reason: string): FlashfsError => new FlashfsError('unsupported', reason);
  if (has(sb, 'read-only'))
    throw refuse("the image has the feature read-only; 'tune2fs -O ^read-only' clears it");
  // The mount has recorded why it could not open the journal.
  if (has(sb, 'has_journal') && !journal) throw refuse(checkOnlyProblems[0].message);
}
