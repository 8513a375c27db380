// The options that build a file system like an existing one.
import type { OptionValues } from '../../../vfs/contract/options.js';
import { formatUuid } from '../../shared/uuid.js';
import { COMPRESSORS, MIN_LEBS } from '../layout.js';
import { findSuperblockFault, hasFlag, type Superblock } from '../structures/superblock.js';

/** An image that ends with its content has next to no empty LEBs, and says nothing of its volume's size. */
export function rebuildOptions(sb: Superblock, isBare: boolean, emptyLebs: number): OptionValues {
  const fillsVolume = !isBare || sb.lebCnt === sb.maxLebCnt || emptyLebs > MIN_LEBS.main;
  return {
    size: fillsVolume && !findSuperblockFault(sb) ? sb.lebCnt * sb.lebSize : undefined,
    pageSize: sb.minIoSize,
    lebSize: sb.lebSize,
    maxLebCount: sb.maxLebCnt,
    compression: [COMPRESSORS[sb.defaultCompr] ?? 'none'],
    journalSize: sb.maxBudBytes,
    spaceFixup: hasFlag(sb, 'spaceFixup') || undefined,
    fanout: sb.fanout,
    keyHash: sb.nameHash,
    doubleHash: hasFlag(sb, 'doubleHash') || undefined,
    logLebs: sb.logLebs,
    lptLebs: sb.lptLebs,
    orphanLebs: sb.orphLebs,
    reservedSize: sb.rpSize || undefined,
    reservedUid: sb.rpUid || undefined,
    reservedGid: sb.rpGid || undefined,
    uuid: formatUuid(sb.uuid),
  };
}

export function settingsWithoutOption(sb: Superblock): string[] {
  return (['encryption', 'authentication'] as const).filter((flag) => hasFlag(sb, flag));
}
