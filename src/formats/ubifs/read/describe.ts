// What `info` says of a UBIFS.
import { unlessCorrupt } from '../../../base/errors.js';
import { sum } from '../../../base/numbers.js';
import { sourcesOf } from '../../../vfs/contract/geometry-source.js';
import type { Geometry, VolumeInfo } from '../../../vfs/contract/volume.js';
import { formatUuid } from '../../shared/uuid.js';
import { AUTH_HASHES, COMPRESSORS, LE, NODE_ALIGNMENT, type SUPERBLOCK_FLAG } from '../layout.js';
import { readLpt } from '../lpt/read.js';
import { rebuildOptions } from '../mkfs/like.js';
import { alignNode } from '../structures/node.js';
import { hasFlag } from '../structures/superblock.js';
import type { Filesystem } from './filesystem.js';
import type { Bud } from './journal.js';
import type { Mounted } from './mount.js';

const FEATURE_NAMES: Readonly<Record<keyof typeof SUPERBLOCK_FLAG, string>> = {
  bigLpt: 'big-lpt',
  spaceFixup: 'space-fixup',
  doubleHash: 'double-hash',
  encryption: 'encryption',
  authentication: 'authentication',
};

/** `mounted` is absent for a tree that was rescued by scanning. */
export function describe(fs: Filesystem, mounted?: Mounted): VolumeInfo {
  const { sb } = fs;
  const geometry: Geometry = { endian: LE };
  if (sb.minIoSize > NODE_ALIGNMENT) geometry.pageSize = sb.minIoSize;
  const compression = [COMPRESSORS[sb.defaultCompr] ?? 'none'];
  const flags = Object.keys(FEATURE_NAMES) as (keyof typeof SUPERBLOCK_FLAG)[];
  const details: VolumeInfo['details'] = {
    uuid: formatUuid(sb.uuid),
    formatVersion: sb.fmtVersion,
    lebSize: sb.lebSize,
    lebCount: sb.lebCnt,
    maxLebCount: sb.maxLebCnt,
    writeSize: sb.minIoSize,
    areas: { log: sb.logLebs, lpt: sb.lptLebs, orphans: sb.orphLebs, main: sb.mainLebs },
    journalSize: sb.maxBudBytes,
    reservedSize: sb.rpSize,
    fanout: sb.fanout,
    nameHash: sb.nameHash,
  };
  if (sb.hashLen > 0) details.authenticationHash = AUTH_HASHES[sb.hashAlgo].name;
  if (mounted) {
    details.commitNumber = mounted.master.cmtNo;
    details.cleanlyUnmounted = !mounted.wasUnclean;
  }
  const lebOptions = { pageSize: geometry.pageSize ?? 1, lebSize: sb.lebSize };
  return {
    geometry,
    geometrySources: sourcesOf(geometry, 'stored'),
    badBlocks: [],
    needsReplay: mounted !== undefined && (mounted.wasUnclean || mounted.journal.entries.length > 0),
    features: flags.filter((flag) => hasFlag(sb, flag)).map((flag) => FEATURE_NAMES[flag]),
    compression: sb.isInferred ? [] : compression,
    space: spaceOf(fs, mounted),
    details: sb.isInferred ? { lebSize: sb.lebSize } : details,
    rebuild: sb.isInferred
      ? lebOptions
      : rebuildOptions(sb, fs.device.isBare, mounted?.master.emptyLebs ?? 0),
  };
}

/** The master's totals, with what the journal has written and replaced since. */
function spaceOf({ sb, tnc }: Filesystem, mounted?: Mounted): VolumeInfo['space'] {
  const total = sb.mainLebs * sb.lebSize;
  if (!mounted) return { total, used: 0, dirty: total, free: 0 };
  const { master, journal, isReplayed } = mounted;
  const buds = isReplayed ? journal.buds : [];
  const replaced = sum(tnc.obsolete, ({ len, isIndex }) => (isIndex ? 0 : alignNode(len)));
  const within = (bytes: number, most: number): number => Math.max(0, Math.min(bytes, most));
  const used = within(master.totalUsed + master.indexSize + sum(buds, (bud) => bud.used) - replaced, total);
  const free = within(master.totalFree - spaceTakenBy(buds, mounted), total - used);
  return { total, used, dirty: total - used - free, free };
}

/** A bud that starts at offset 0 may have been full at the commit, and emptied by garbage collection since. */
function spaceTakenBy(buds: readonly Bud[], { fs, master }: Mounted): number {
  const { device, sb } = fs;
  const mayBeReused = buds.some(({ start }) => start === 0);
  const lpt = mayBeReused ? unlessCorrupt(() => readLpt(device, sb, master)) : undefined;
  return sum(buds, ({ lnum, start, end }) => {
    const freeAtCommit = lpt?.lebs[lnum - sb.mainFirst].free ?? sb.lebSize - start;
    return freeAtCommit - (sb.lebSize - end);
  });
}
