// Garbage collection on request, and scrubbing.
import { ERASED, isFilled, sameBytes } from '../../../base/bytes.js';
import { sum } from '../../../base/numbers.js';
import type { GcReport } from '../../../vfs/contract/editor.js';
import { groupBy } from '../../shared/groups.js';
import { LOG_LNUM } from '../layout.js';
import { compareKeys } from '../structures/key.js';
import { alignNode } from '../structures/node.js';
import { salvageNodes } from '../structures/scan.js';
import type { Leb } from './main-area.js';
import type { Session } from './session.js';

/** Empties up to `limit` LEBs that hold obsolete nodes, the dirtiest first. */
export function collectGarbage(session: Session, limit = Number.POSITIVE_INFINITY): GcReport {
  const { collector } = session;
  const { fs, area, journal } = session.parts;
  const totalFree = (): number => sum(area.lebs, ({ free }) => free);
  const dirtOf = ({ free, used }: Leb): number => fs.sb.lebSize - free - used;
  const holdsGarbage = (leb: Leb): boolean =>
    dirtOf(leb) > 0 &&
    sum(salvageNodes(fs.reader.leb(leb.lnum), leb.lnum), ({ len }) => alignNode(len)) > leb.used;

  journal.sync();
  const freeBefore = totalFree();
  const movedBefore = collector.movedBytes;
  const victims = area.lebs
    .filter((leb) => collector.canCollect(leb) && holdsGarbage(leb))
    .sort((a, b) => dirtOf(b) - dirtOf(a))
    .slice(0, limit);
  collector.collectAll(victims);
  // The second commit erases the buds that the first has released.
  session.sync();
  if (victims.some((leb) => leb.used === 0 && dirtOf(leb) > 0)) session.committer.commit();
  return {
    collectedBlocks: victims.length,
    movedBytes: collector.movedBytes - movedBefore,
    freedBytes: Math.max(0, totalFree() - freeBefore),
  };
}

/**
 * Collects the garbage, and then replaces with padding whatever else is not a live node. Each LEB changes atomically and
 * no live node moves, so that second step needs no free space and survives a power cut.
 */
export function scrub(session: Session): GcReport {
  const { fs, area, masters } = session.parts;
  const { device, sb, tnc } = fs;
  const report = collectGarbage(session);
  forgetDeletedKeys(session);
  session.committer.commit();

  const nodes = tnc
    .allZnodes()
    .flatMap(({ branch, level, branches }) => (level === 0 ? [branch, ...branches] : branch));
  const liveNodes = groupBy(nodes, ({ lnum }) => lnum);
  for (const { lnum, free } of area.lebs) {
    const end = sb.lebSize - free;
    const leb = fs.reader.leb(lnum);
    const live = (liveNodes.get(lnum) ?? []).map(({ offs, len }) => ({
      offs,
      bytes: leb.subarray(offs, offs + len),
    }));
    const scrubbed = session.writer.layOut(live, end);
    if (end === 0) device.unmap(lnum);
    else if (!sameBytes(scrubbed, leb.subarray(0, end)) || !isFilled(leb, ERASED, end))
      device.change(lnum, scrubbed);
  }
  for (let lnum = LOG_LNUM; lnum < sb.lptFirst; lnum++)
    if (lnum !== masters.current.logLnum) device.unmap(lnum);
  masters.rewrite({});
  return report;
}

/** A branch of the index can keep the key of a deleted leaf, and so the hash of its name. */
function forgetDeletedKeys({ parts }: Session): void {
  const { tnc } = parts.fs;
  for (const { parent, branch, branches } of tnc.allZnodes().toReversed()) {
    if (!parent || compareKeys(branch.key, branches[0].key) === 0) continue;
    branch.key = branches[0].key;
    tnc.markDirty(parent);
  }
  parts.area.countObsolete();
}
