import type { ByteString } from '../../../base/names.js';
import { plural } from '../../../base/numbers.js';
import type { PendingStep } from '../../../vfs/contract/editor.js';
import type { Mounted } from '../read/mount.js';
import { has } from '../structures/features.js';
import { superblockPlace } from '../structures/superblock.js';
import { fastCommitSteps } from './fast-commits.js';
import { rolesOf } from './roles.js';

export const needsReplay = ({ stored, orphans }: Mounted): boolean =>
  has(stored.sb, 'needs_recovery') || orphans.length > 0;

const ONLY_THE_FLAG = 'the superblock asks for recovery, and the journal has nothing to replay';

const hasWork = ({ transactions, fastCommits, orphans }: Mounted): boolean =>
  transactions.length + fastCommits.length + orphans.length > 0;

/** What the user is told. A superblock that comes from its backup asks for recovery only so that the journal is read. */
export function isRecoveryPending(mounted: Mounted): boolean {
  const isFromBackup = mounted.restoredBlocks.has(superblockPlace(mounted.stored.sb).block);
  return isFromBackup ? hasWork(mounted) : needsReplay(mounted);
}

export function describePending(mounted: Mounted): string {
  const { journal, transactions, fastCommits, orphans } = mounted;
  if (!hasWork(mounted))
    return journal ? ONLY_THE_FLAG : 'the superblock asks for recovery, but the journal cannot be read';
  const fast = fastCommits.length > 0 ? `, ${plural(fastCommits.length, 'fast commit')}` : '';
  return `recovery is pending: ${plural(transactions.length, 'transaction')}${fast} and ${plural(orphans.length, 'orphan')}`;
}

/** Blocks are named by the use that they have once all is replayed. */
export function pendingSteps(mounted: Mounted, paths: Map<number, ByteString[]>): PendingStep[] {
  const { transactions, orphans, recovered, journal, disk } = mounted;
  const targets = new Set(transactions.flatMap(({ blocks }) => blocks.map(({ target }) => target)));
  const roles = rolesOf(recovered, paths, targets);
  const lastRevoked = new Map<number, number>();
  for (const [index, { revokes }] of transactions.entries())
    for (const block of revokes) if (targets.has(block)) lastRevoked.set(block, index);
  const steps = transactions.map(({ sequence, at, blocks, revokes }, index): PendingStep => {
    const home = journal?.log.homeOf(at);
    const logged = blocks.map(({ target, escaped }) => {
      const isRevoked = (lastRevoked.get(target) ?? -1) >= index;
      return {
        block: target,
        escaped,
        ...(isRevoked ? { role: 'revoked' } : (roles.get(target) ?? { role: 'free' })),
      };
    });
    return {
      kind: 'transaction',
      message: `transaction ${sequence} logs ${plural(blocks.length, 'block')} and revokes ${revokes.length}`,
      offset: home === undefined ? undefined : home * disk.blockSize,
      transaction: sequence,
      blocks: logged,
      revokes,
    };
  });
  for (const step of fastCommitSteps(mounted, paths)) steps.push(step);
  for (const { ino, isDeleted } of orphans) {
    if (isDeleted)
      steps.push({ kind: 'unlinked-inode', message: `inode ${ino} was deleted while it was open` });
    else
      steps.push({
        kind: 'truncation',
        message: `the truncation of inode ${ino} is unfinished`,
        paths: paths.get(ino),
      });
  }
  if (steps.length === 0 && isRecoveryPending(mounted))
    steps.push({ kind: 'recovery-flag', message: ONLY_THE_FLAG });
  return steps;
}
