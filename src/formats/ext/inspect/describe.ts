import { unlessCorrupt } from '../../../base/errors.js';
import { escapeControls, fromCString, toRawText, toText } from '../../../base/names.js';
import type { VolumeInfo } from '../../../vfs/contract/volume.js';
import { formatUuid } from '../../shared/uuid.js';
import { OPTIONAL_FEATURES, STANDARD_FEATURES } from '../mkfs/plan.js';
import { extendedMountOptionsOf, tuningOf } from '../mkfs/tuning.js';
import { isExternal } from '../read/journal-place.js';
import type { Mounted } from '../read/mount.js';
import { type Feature, featureNames, generationOf, has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { freeCounts } from '../structures/group.js';
import { storedMode } from '../structures/journal-mode.js';
import { needsReplay } from './pending.js';

export function describe(mounted: Mounted, fs: Filesystem): VolumeInfo {
  const { sb } = fs;
  const { blockSize, inodeSize, inodeCount } = sb;
  const { freeBlocks, freeInodes } = unlessCorrupt(() => freeCounts(fs)) ?? sb;
  const label = toText(fromCString(sb.label));
  const uuid = formatUuid(sb.uuid);
  const total = sb.blockCount * blockSize;
  const free = Math.min(freeBlocks, sb.blockCount) * blockSize;
  const log = mounted.journal?.scan.superblock;
  const features = OPTIONAL_FEATURES.filter((feature) => has(sb, feature));
  return {
    geometry: { endian: 'little', blockSize },
    geometrySources: { endian: 'stored', blockSize: 'stored' },
    badBlocks: [],
    needsReplay: needsReplay(mounted),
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
    rebuild: {
      size: total,
      blockSize,
      inodeSize,
      inodes: inodeCount,
      label: toRawText(fromCString(sb.label)) || undefined,
      uuid,
      journalSize: log && !isExternal(sb) ? log.length * blockSize : undefined,
      journalMode: storedMode(sb),
      features: features.length > 0 ? features : undefined,
      ...tuningOf(sb),
    },
  };
}

/** These features record the state that a mount left, and are not settings. */
const STATE_FEATURES: readonly Feature[] = ['needs_recovery', 'orphan_present'];

export function settingsWithoutOption({ sb }: Filesystem): string[] {
  const known: readonly string[] = [...STANDARD_FEATURES, ...OPTIONAL_FEATURES, ...STATE_FEATURES];
  const lost = featureNames(sb).filter((name) => !known.includes(name));
  const added = STANDARD_FEATURES.filter((feature) => !has(sb, feature));
  const mountOptions = extendedMountOptionsOf(sb);
  const settings: string[] = [];
  if (lost.length > 0) settings.push(`the features ${lost.join(', ')}`);
  if (added.length > 0) settings.push(`doing without ${added.join(', ')}, which flashfs always gives ext3`);
  if (isExternal(sb)) settings.push('the journal on another device');
  if (sb.clustersPerGroup !== sb.blockSize * 8) settings.push(`groups of ${sb.blocksPerGroup} blocks`);
  if (mountOptions && generationOf(sb) === 'ext4')
    settings.push(`the mount options '${escapeControls(mountOptions)}'`);
  return settings;
}
