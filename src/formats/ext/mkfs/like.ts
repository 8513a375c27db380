// The options that build a file system like an existing one, and what no option carries over.
import { escapeControls, fromCString, toRawText } from '../../../base/names.js';
import type { FormatOptions, OptionValues } from '../../../vfs/contract/options.js';
import { formatUuid } from '../../shared/uuid.js';
import { isExternal } from '../read/journal-place.js';
import { type Feature, featureNames, type Generation, generationOf, has } from '../structures/features.js';
import { storedMode } from '../structures/journal-mode.js';
import type { Superblock } from '../structures/superblock.js';
import { buildableFeatures, chooseFeatures, DEFAULT_FEATURES, WITHOUT } from './features.js';
import { DEFAULT_FLEX_GROUPS, fullGroup, leastJournalBlocks } from './plan.js';
import { usualDescriptorReserve } from './sizing.js';
import { extendedMountOptionsOf, tuningOf } from './tuning.js';

/** These features record the state that a mount left, and are not settings. */
const STATE_FEATURES: readonly string[] = ['needs_recovery', 'orphan_present'];

/** Whether the new image has just the model's features. One of another type, and any ext3, has its type's as well. */
const isExactCopy = (sb: Superblock, type: Generation): boolean =>
  type === generationOf(sb) && type !== 'ext3';

function featureWords(sb: Superblock, type: Generation): string[] {
  const defaults = DEFAULT_FEATURES[type];
  const optional: Feature[] = type === 'ext3' ? ['resize_inode'] : buildableFeatures(type);
  const added = optional.filter((feature) => has(sb, feature) && !defaults.includes(feature));
  const dropped = isExactCopy(sb, type) ? defaults.filter((feature) => !has(sb, feature)) : [];
  return [...dropped.map((feature) => WITHOUT + feature), ...added];
}

/** The options for its groups, where they are not the default. */
function groupOptions(sb: Superblock, type: Generation): OptionValues {
  const options: OptionValues = {};
  if (!isExactCopy(sb, type)) return options;
  if (sb.blocksPerGroup !== fullGroup(sb.blockSize, sb.clusterBlocks))
    options.blocksPerGroup = sb.blocksPerGroup;
  if (has(sb, 'resize_inode') && sb.reservedDescriptorBlocks !== usualDescriptorReserve(sb))
    options.reservedGdtBlocks = sb.reservedDescriptorBlocks;
  if (has(sb, 'flex_bg') && 2 ** sb.logFlexGroups !== DEFAULT_FLEX_GROUPS)
    options.flexGroups = 2 ** sb.logFlexGroups;
  if (has(sb, 'bigalloc')) options.clusterSize = sb.clusterBlocks * sb.blockSize;
  return options;
}

export function rebuildOptions(
  sb: Superblock,
  journalBlocks: number | undefined,
  type: Generation,
): OptionValues {
  const { blockSize, inodeSize } = sb;
  const features = featureWords(sb, type);
  return {
    size: sb.blockCount * blockSize,
    blockSize,
    inodeSize,
    inodes: sb.inodeCount,
    label: toRawText(fromCString(sb.label)) || undefined,
    uuid: formatUuid(sb.uuid),
    journalSize: journalBlocks && !isExternal(sb) ? journalBlocks * blockSize : undefined,
    journalMode: storedMode(sb),
    features: features.length > 0 ? features : undefined,
    ...groupOptions(sb, type),
    ...tuningOf(sb),
    extendedMountOptions: (keepsMountOptions(sb, type) && extendedMountOptionsOf(sb)) || undefined,
  };
}

/** With another block size, what the model counts in blocks gives way to the defaults, unless the user gave it. */
export function forBlockSize(model: Superblock, options: FormatOptions, given: FormatOptions): FormatOptions {
  const { blockSize = model.blockSize } = options;
  if (blockSize === model.blockSize) return options;
  const { blocksPerGroup, reservedGdtBlocks, clusterSize } = given;
  const features = (options.features ?? []) as string[];
  const size = Number(options.journalSize ?? 0);
  const suits = size % blockSize === 0 && size / blockSize >= leastJournalBlocks(features);
  const journalSize = suits ? options.journalSize : given.journalSize;
  return { ...options, blocksPerGroup, reservedGdtBlocks, clusterSize, journalSize };
}

/** Those of an ext4 may be options that Linux refuses for the other types. */
const keepsMountOptions = (sb: Superblock, type: Generation): boolean =>
  type === 'ext4' || generationOf(sb) !== 'ext4';

export function settingsWithoutOption(sb: Superblock, type: Generation): string[] {
  const built: readonly string[] = chooseFeatures(type, featureWords(sb, type));
  const lost = featureNames(sb).filter((name) => !built.includes(name) && !STATE_FEATURES.includes(name));
  const added = built.filter((feature) => !has(sb, feature as Feature));
  const mountOptions = extendedMountOptionsOf(sb);
  const settings: string[] = [];
  if (lost.length > 0) settings.push(`the features ${lost.join(', ')}`);
  if (added.length > 0)
    settings.push(`the absence of ${added.join(', ')}, which flashfs always turns on for ${type}`);
  if (isExternal(sb)) settings.push('the journal on another device');
  if (!isExactCopy(sb, type) && sb.clustersPerGroup !== sb.blockSize * 8)
    settings.push(`groups of ${sb.blocksPerGroup} blocks`);
  if (built.includes('casefold') && sb.encodingFlags !== 0)
    settings.push('refusing names that are not UTF-8');
  if (mountOptions && !keepsMountOptions(sb, type))
    settings.push(`the mount options '${escapeControls(mountOptions)}'`);
  return settings;
}
