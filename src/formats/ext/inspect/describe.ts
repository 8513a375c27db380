import { unlessCorrupt } from '../../../base/errors.js';
import { fromCString, toText } from '../../../base/names.js';
import type { VolumeInfo } from '../../../vfs/contract/volume.js';
import { formatUuid } from '../../shared/uuid.js';
import { rebuildOptions } from '../mkfs/like.js';
import { isExternal } from '../read/journal-place.js';
import type { Mounted } from '../read/mount.js';
import { featureNames, generationOf, has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { freeCounts } from '../structures/group.js';
import { storedMode } from '../structures/journal-mode.js';
import { isRecoveryPending } from './pending.js';

export function describe(mounted: Mounted, fs: Filesystem): VolumeInfo {
  const { sb } = fs;
  const { blockSize, inodeSize, inodeCount } = sb;
  const { freeBlocks, freeInodes } = unlessCorrupt(() => freeCounts(fs)) ?? sb;
  const label = toText(fromCString(sb.label));
  const uuid = formatUuid(sb.uuid);
  const total = sb.blockCount * blockSize;
  const free = Math.min(freeBlocks, sb.blockCount) * blockSize;
  const log = mounted.journal?.scan.superblock;
  return {
    geometry: { endian: 'little', blockSize },
    geometrySources: { endian: 'stored', blockSize: 'stored' },
    badBlocks: [],
    needsReplay: isRecoveryPending(mounted),
    features: [...featureNames(sb).filter((name) => name !== 'needs_recovery'), ...(log?.features ?? [])],
    compression: [],
    space: { total, used: total - free, dirty: 0, free },
    details: {
      label,
      uuid,
      lastMountedOn: toText(fromCString(sb.lastMountedOn)),
      groups: sb.groupCount,
      inodeSize,
      inodes: { total: inodeCount, free: freeInodes },
      ...(has(sb, 'has_journal') && { journalMode: storedMode(sb) ?? 'ordered' }),
      ...(isExternal(sb) && { journalUuid: formatUuid(sb.journalUuid) }),
      ...(log && { journalSize: log.length * blockSize, pendingTransactions: mounted.transactions.length }),
    },
    rebuild: rebuildOptions(sb, log?.length, generationOf(sb)),
  };
}
