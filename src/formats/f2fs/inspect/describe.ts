import type { OptionValues } from '../../../vfs/contract/options.js';
import type { VolumeInfo } from '../../../vfs/contract/volume.js';
import { formatUuid } from '../../shared/uuid.js';
import { ALGORITHMS, CHECKPOINT_FLAG, CLUSTER_LOG, FEATURE, type Feature, SEGMENT } from '../layout.js';
import { BUILDABLE_FEATURES } from '../mkfs/plan.js';
import { tuningOf } from '../mkfs/tuning.js';
import type { Mounted } from '../read/mount.js';
import { areasFor } from '../structures/geometry.js';
import { Inode, isClusterLog } from '../structures/inode.js';
import { Node } from '../structures/node.js';
import { has, isInMain, labelOf, type Superblock, unknownFeatures } from '../structures/superblock.js';
import { algorithmOf } from '../tree/cluster.js';
import type { Filesystem } from '../tree/filesystem.js';

/** The build options that compress a file as this one is, apart from defaults. */
function optionsFor(inode: Inode, sb: Superblock): OptionValues {
  const log = inode.extra('logClusterSize');
  const options: OptionValues = { compression: [ALGORITHMS[inode.extra('algorithm')] ?? 'lz4'] };
  if (isClusterLog(log) && log !== CLUSTER_LOG.least) options.clusterSize = sb.blockSize << log;
  if (inode.is('released') && !has(sb, 'ro')) options.releaseSavedBlocks = true;
  return options;
}

/**
 * The superblock says only that files may be compressed; each inode says how. The build options are those that most
 * files with content follow.
 */
function compressionIn({ nat, sb, disk }: Filesystem): { algorithms: string[]; options?: OptionValues } {
  const algorithms = new Set<string>();
  const votes = new Map<string, { options: OptionValues; count: number }>();
  for (const ino of has(sb, 'compression') ? nat.inodes() : []) {
    const { address } = nat.get(ino);
    const inode = isInMain(sb, address) ? new Inode(new Node(disk.peek(address)), sb) : undefined;
    if (!inode || inode.clusterSize === 1) continue;
    algorithms.add(algorithmOf(inode));
    const options = optionsFor(inode, sb);
    const key = JSON.stringify(options);
    votes.set(key, { options, count: (votes.get(key)?.count ?? 0) + Number(inode.get('size') > 0) });
  }
  const [winner] = [...votes.values()].sort((a, b) => b.count - a.count);
  return { algorithms: [...algorithms].sort(), options: winner?.options };
}

export function describe({ fs, fsyncs, orphans }: Mounted): VolumeInfo {
  const { sb, checkpoint } = fs;
  const { blockSize } = sb;
  const known = (Object.keys(FEATURE) as Feature[]).filter((feature) => has(sb, feature));
  const unknown = Array.from({ length: 32 }, (_, bit) => bit).filter(
    (bit) => (unknownFeatures(sb) >>> bit) & 1,
  );
  const { algorithms: compression, options: compressionOptions } = compressionIn(fs);
  const label = labelOf(sb);
  const uuid = formatUuid(sb.uuid);
  const total = checkpoint.userBlocks * blockSize;
  const used = checkpoint.validBlocks * blockSize;
  const buildable = known.filter(
    (feature) =>
      BUILDABLE_FEATURES.includes(feature) && (feature !== 'packed_ssa' || sb.summarySize < blockSize),
  );
  const unwritten = checkpoint.heads.reduce(
    (blocks, { offset }) => blocks + SEGMENT - offset,
    checkpoint.freeSegments * SEGMENT,
  );
  return {
    geometry: { endian: 'little', blockSize },
    geometrySources: { endian: 'stored', blockSize: 'stored' },
    badBlocks: [],
    needsReplay: fsyncs.length + orphans.length > 0,
    features: [...known, ...unknown.map((bit) => `unknown bit ${bit}`)],
    compression,
    // Dirty segments come out of the overprovision, and not out of the free space.
    space: {
      total,
      used,
      dirty: Math.max(0, (sb.mainSegments * SEGMENT - unwritten) * blockSize - used),
      free: Math.max(0, total - used),
    },
    details: {
      label,
      uuid,
      checkpointVersion: checkpoint.version,
      inodes: checkpoint.validInodes,
      segmentsPerSection: sb.segmentsPerSection,
      segments: {
        main: sb.mainSegments,
        free: checkpoint.freeSegments,
        reserved: checkpoint.reservedSegments,
        overprovision: checkpoint.overprovisionSegments,
      },
    },
    rebuild: {
      size: sb.blockCount * blockSize,
      blockSize,
      label: label || undefined,
      uuid,
      ...tuningOf(sb, checkpoint),
      features: buildable.length > 0 ? buildable : undefined,
      ...compressionOptions,
    },
  };
}

export function settingsWithoutOption({ sb, checkpoint }: Filesystem): string[] {
  const settings = (Object.keys(FEATURE) as Feature[])
    .filter((feature) => has(sb, feature) && !BUILDABLE_FEATURES.includes(feature))
    .map((feature) => `the feature ${feature}`);
  if (unknownFeatures(sb) !== 0) settings.push('features that flashfs does not know');
  const { natSegments = 0 } = areasFor(sb.blockCount, sb.blockSize, has(sb, 'ro'), sb);
  if (checkpoint.flags & CHECKPOINT_FLAG.largeNatBitmap && sb.natSegments > natSegments)
    settings.push('the large NAT bitmap, which makes room for more inodes');
  return settings;
}
