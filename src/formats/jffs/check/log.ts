// What is wrong with the log itself.
import type { ByteString } from '../../../base/names.js';
import { formatSize, type Range } from '../../../base/numbers.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { lostRanges } from '../../shared/lost-ranges.js';
import { HEADER } from '../layout.js';
import { mayBeBitFlip } from '../read/diagnose.js';
import type { Mounted } from '../read/mounted.js';
import { leastEraseSize } from '../structures/geometry.js';
import {
  type Damage,
  endOf,
  type Header,
  isAccurate,
  type Node,
  type Problem,
  trustedHeader,
} from '../structures/items.js';

export type PathsOf = (ino: number) => ByteString[] | undefined;

const MESSAGES: Readonly<Record<Problem, string>> = {
  garbage: 'these bytes are neither erased nor a node',
  'header-checksum': "a node's header fails its checksum, so the node is ignored",
  'name-checksum': "a node's name fails its checksum, so the node is ignored",
  'data-checksum': "a node's data fails its checksum, so the node is ignored",
  'malformed-node': 'a node has a name or rename record of an impossible length, so it is ignored',
  'oversized-node':
    'a node holds more than half an erase block, so Linux ignores it; the erase size may be wrong',
  'truncated-image': 'the image ends inside a node',
};

function rangesLostWith({ model }: Mounted, { ino, version, offset, dsize }: Header): Range[] | undefined {
  const inode = model.inodes.get(ino);
  if (!inode || inode.isDeleted) return undefined;
  const span = { start: offset, end: offset + dsize };
  const ranges = lostRanges(inode.pieces, span, ({ node }) => node.header.version >= version);
  return ranges.length > 0 ? ranges : undefined;
}

function describeDamage(mounted: Mounted, item: Damage, pathsOf: PathsOf): Finding[] {
  const { cause, problem, at: offset } = item;
  if (cause === 'void' || cause === 'debris') return [];
  if (cause === 'half-erased') {
    const message = 'an erase of the oldest block did not finish';
    return [{ code: 'half-erased-block', severity: 'note', message, offset }];
  }
  const header = trustedHeader(item);
  const paths = header && pathsOf(header.ino);
  if (cause === 'damaged') {
    const ranges = header && paths && rangesLostWith(mounted, header);
    return [{ code: problem, severity: 'error', message: MESSAGES[problem], offset, paths, ranges }];
  }
  const mayBeFlip = mayBeBitFlip(item);
  const message = `a write did not finish${mayBeFlip ? ', or one bit has flipped' : ''}, so it is ignored`;
  return [{ code: 'torn-write', severity: mayBeFlip ? 'warning' : 'note', message, offset, paths }];
}

/** Renames whose victim has no deletion node. Linux could give its number to a new file, which would vanish. */
export function unfinishedRenames({ ring, model }: Mounted): Node[] {
  return ring.items.filter(isAccurate).filter(({ victim }) => {
    const replaced = victim === undefined ? undefined : model.inode(victim);
    return replaced?.isDeleted && !replaced.nodes.some(({ deletes }) => deletes);
  });
}

/** Linux writes zeros only over a dead node that an erase cuts, and where no header fits. */
function checkZeros({ ring, flash }: Mounted): Finding[] {
  return ring.items.flatMap((item, index): Finding[] => {
    const isInner = flash.blockOf(item.at) !== flash.blockOf(ring.head) && endOf(item) < flash.storedSize;
    if (item.kind !== 'zeros' || item.length < HEADER.size || !isInner || !isAccurate(ring.items[index - 1]))
      return [];
    const message = `${formatSize(item.length)} of zeros lie in the log; if nodes were there, they are lost`;
    return [{ code: 'zeroed-nodes', severity: 'warning', message, offset: item.at }];
  });
}

/** The oldest block is erased only once nothing in it is needed. So if it starts erased, no node in it may be live. */
function checkErasedStart({ ring, model, flash, geometry }: Mounted): Finding[] {
  const [first] = ring.items;
  if (first?.kind !== 'erased' || first.length < HEADER.size) return [];
  // The erased bytes may be whole blocks of a chip whose blocks are smaller than we take them for.
  if (geometry.eraseSizeSource !== 'given' && endOf(first) % leastEraseSize(geometry) === 0) return [];
  const live = ring.items.find((item) => model.isLive(item));
  if (!live || flash.blockOf(live.at) !== flash.blockOf(ring.head)) return [];
  const message = 'the oldest block starts erased although it is still in use, so its first nodes are lost';
  return [{ code: 'erased-nodes', severity: 'error', message, offset: ring.head }];
}

function checkGap({ ring, flash }: Mounted): Finding[] {
  const findings: Finding[] = ring.strayGaps.map(({ start, end }) => ({
    code: 'split-log',
    severity: 'error',
    message: `${formatSize(end - start)} are erased in the middle of the log, and Linux mounts only a log whose free space is in one piece`,
    offset: start,
  }));
  if (!ring.isUnpadded && flash.size - ring.length < flash.eraseSize) {
    const message = 'no erase block is free, so Linux mounts this only in a larger partition';
    findings.push({ code: 'no-free-block', severity: 'warning', message });
  }
  return findings;
}

export function checkLog(mounted: Mounted, pathsOf: PathsOf): Finding[] {
  return [
    ...mounted.ring.items.flatMap((item) =>
      item.kind === 'damage' ? describeDamage(mounted, item, pathsOf) : [],
    ),
    ...checkZeros(mounted),
    ...checkErasedStart(mounted),
    ...checkGap(mounted),
    ...unfinishedRenames(mounted).map(
      ({ at, header, victim }): Finding => ({
        code: 'interrupted-rename',
        severity: 'note',
        message: `a rename replaced inode ${victim}, which has no deletion node yet`,
        offset: at,
        paths: pathsOf(header.ino),
      }),
    ),
  ];
}
