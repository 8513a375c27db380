// Works out what a repair gives up, so that it can say so.

import { unlessCorrupt } from '../../../base/errors.js';
import { plural } from '../../../base/numbers.js';
import { rewriteQuota } from '../../../vfs/posix/quota.js';
import type { Problem } from '../../shared/problem.js';
import type { Audit } from '../check/audit.js';
import type { Loss } from '../check/inode.js';
import { ADDRESS, SEGMENT } from '../layout.js';
import { readChain } from '../read/chain.js';
import type { Mounted } from '../read/mount.js';
import { quotaFiles, readQuotaFile } from '../read/quotas.js';

/** By inode, how many blocks the SIT and the SSA give it that the tree does not reach. */
function unreachedBlocks({ fs, claims }: Audit): Map<number, number> {
  const { sb, segments, nat } = fs;
  const counts = new Map<number, number>();
  for (const [segment, count] of segments.counts.entries()) {
    const first = sb.mainAt + segment * SEGMENT;
    for (let address = first; count > 0 && address < first + SEGMENT; address++) {
      if (!segments.isValid(address) || claims.has(address)) continue;
      const { nid } = segments.ownerOf(address);
      const entry = nat.isValidNid(nid) ? nat.get(nid) : undefined;
      if (entry && entry.address !== ADDRESS.none) counts.set(entry.ino, (counts.get(entry.ino) ?? 0) + 1);
    }
  }
  return counts;
}

/**
 * An unreached block may be only a wrong bit in the SIT. It is a loss if its inode counts more than it has,
 * or is gone.
 */
function* lostBlocks(audit: Audit): Generator<Loss> {
  const alreadyReported = new Set([
    ...audit.problems.filter(({ range }) => range).map(({ ino }) => ino),
    ...audit.dangling.map(({ entry }) => entry.ino),
  ]);
  for (const [ino, count] of unreachedBlocks(audit)) {
    if (alreadyReported.has(ino)) continue;
    if (audit.links.has(ino) && !audit.inodesMissingBlocks.has(ino)) continue;
    yield {
      ino,
      message: `inode ${ino} has lost ${plural(count, 'block')}, that its block map no longer pointed to`,
    };
  }
}

function* lostFiles({ fs, dangling, orphans }: Audit): Generator<Loss> {
  for (const { parent, entry } of dangling) {
    const existed = fs.nat.isValidNid(entry.ino) && fs.nat.get(entry.ino).address !== ADDRESS.none;
    // If only the entry's number was wrong, its file is among those that go to /lost+found.
    if (!existed && orphans.size > 0) continue;
    const name = fs.inode(parent).advises('encrypted') ? undefined : entry.name;
    yield { ino: parent, name, message: `inode ${entry.ino} could not be read, and its content is lost` };
  }
}

function* lostQuotaLimits({ fs, links }: Audit): Generator<Loss> {
  for (const { type, ino } of quotaFiles(fs.sb)) {
    if (!links.has(ino) || !unlessCorrupt(() => rewriteQuota(readQuotaFile(fs, ino), type, new Map())))
      yield { message: `any limits in the quota file with inode ${ino} are lost` };
  }
}

function* lostChanges({ fs, findings, isRescued }: Mounted): Generator<Loss> {
  const codes = findings.map(({ code }) => code);
  if (!isRescued && codes.includes('bad-checkpoint'))
    yield { message: 'any changes that only the newest checkpoint had are lost' };
  if (codes.includes('bad-recovery') && readChain(fs).some(({ fsync }) => fsync))
    yield { message: 'what was fsynced after the last checkpoint is lost' };
}

/** Call it after the audit has mended the tree, and before the tables are filled again. */
export function lossesOf(mounted: Mounted, audit: Audit): Problem[] {
  const message = 'these bytes are lost, and now read as zeros';
  return [
    ...audit.problems.filter(({ range }) => range).map(({ ino, range }) => ({ ino, range, message })),
    ...audit.losses,
    ...lostFiles(audit),
    ...(mounted.isRescued ? [] : lostBlocks(audit)),
    ...lostQuotaLimits(audit),
    ...lostChanges(mounted),
  ].map((loss) => ({ ...loss, code: 'data-lost', severity: 'warning' }));
}
