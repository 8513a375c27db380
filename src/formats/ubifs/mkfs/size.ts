// How many LEBs a new file system has and can grow to, and what to say if its content needs more.
import { FlashfsError, unlessCorrupt } from '../../../base/errors.js';
import { formatSize, plural, sizeArgument, sum } from '../../../base/numbers.js';
import type { Report } from '../../../vfs/contract/finding.js';
import type { TreeNode } from '../../../vfs/tree/tree.js';
import { BLOCK_SIZE, HEAD_COUNT, MIN_LEBS } from '../layout.js';
import { lptGeometry } from '../lpt/geometry.js';
import type { Master } from '../structures/master.js';
import {
  completeSuperblock,
  findSuperblockFault,
  MAX_LEB_COUNT,
  type Superblock,
} from '../structures/superblock.js';
import { journalSizeFor, leastLebCount, planSuperblock, type Settings } from './plan.js';

/** Without a size, a file system can grow to twice its content, within these bounds. The lower is Buildroot's default. */
const DEFAULT_MAX_LEBS = { least: 2048, most: 65536 };

/** The volume that `size` stands for is too small. A caller that builds inside UBI can restate that for the flash. */
export class VolumeTooSmall extends FlashfsError {
  /** How many LEBs are needed if the volume has `volumeLebs`: the log and the LPT grow with it. */
  readonly neededIn: (volumeLebs: number) => number;

  constructor(lebCount: number, lebSize: number, neededIn: (volumeLebs: number) => number, message?: string) {
    const neededLebs = lebsNeeded(lebCount, neededIn);
    const excess = `${plural(neededLebs - lebCount, 'LEB')} (${formatSize((neededLebs - lebCount) * lebSize)})`;
    const advice = `it needs --size ${sizeArgument(neededLebs * lebSize)} or more`;
    super(
      'no-space',
      message ?? `the content is ${excess} too large for ${formatSize(lebCount * lebSize)}; ${advice}`,
    );
    this.neededIn = neededIn;
  }
}

export interface SizePlan {
  /** The LEBs of the volume, if its size is known. */
  volumeLebs?: number;
  /** The superblock if the content takes all that it may. Its areas lie where the final one's do. */
  largest: Superblock;
  /** The final superblock, once `usedLebs` of the main area are known to be in use. Throws if they do not fit. */
  settle(usedLebs: number): Superblock;
}

function defaultMaxLebs(nodes: Iterable<TreeNode>, lebSize: number): number {
  const lebs = Math.ceil(sum(nodes, ({ size }) => size + BLOCK_SIZE) / lebSize);
  return Math.min(DEFAULT_MAX_LEBS.most, Math.max(DEFAULT_MAX_LEBS.least, 2 * lebs));
}

/** The other areas grow with the volume, so the need is asked again of each larger volume until one is enough. */
function lebsNeeded(from: number, neededIn: (volumeLebs: number) => number): number {
  const needed = neededIn(from);
  return needed <= from ? from : lebsNeeded(needed, neededIn);
}

function requireWorkable(sb: Superblock): void {
  const refuse = (why: string): never => {
    throw new FlashfsError('usage', `Linux would not mount these sizes on ${sb.lebCnt} LEBs: ${why}`);
  };
  unlessCorrupt(() => lptGeometry(sb), refuse);
  const fault = findSuperblockFault(sb);
  if (fault) refuse(fault);
}

export function planSize(settings: Settings, nodes: Iterable<TreeNode>): SizePlan {
  const { lebSize, options } = settings;
  const { size, maxLebCount } = options;
  const volumeLebs = size === undefined ? options.volumeLebs : Math.floor(size / lebSize);
  if (volumeLebs !== undefined && volumeLebs > MAX_LEB_COUNT)
    throw new FlashfsError(
      'limit',
      `--size is ${volumeLebs} LEBs, but flashfs builds at most ${MAX_LEB_COUNT}`,
    );
  const maxLebs = maxLebCount ?? volumeLebs ?? defaultMaxLebs(nodes, lebSize);
  const lebCount = Math.min(volumeLebs ?? maxLebs, maxLebs);
  const planFor = (count: number): Superblock => {
    const possible = Math.max(count, MIN_LEBS.total);
    return planSuperblock(settings, possible, Math.max(possible, maxLebs));
  };
  const largest = completeSuperblock({ ...planFor(lebCount), lebCnt: lebCount });
  // A volume that is too small for anything gets its error from `settle`, with the size that the content needs.
  if (largest.mainLebs >= MIN_LEBS.main) requireWorkable(largest);

  function settle(usedLebs: number): Superblock {
    const neededIn = (count: number): number => leastLebCount(planFor(count), usedLebs);
    const needed = lebsNeeded(lebCount, neededIn);
    if (needed > maxLebs && (maxLebCount !== undefined || volumeLebs === undefined)) {
      const advice = `it needs --max-leb-count ${needed} or more, and a volume of ${sizeArgument(needed * lebSize)}`;
      throw new VolumeTooSmall(
        maxLebs,
        lebSize,
        neededIn,
        `the content is too large for ${maxLebs} LEBs; ${advice}`,
      );
    }
    if (needed > lebCount) throw new VolumeTooSmall(lebCount, lebSize, neededIn);
    if (size !== undefined) return largest;
    const lebCnt = largest.mainFirst + Math.max(usedLebs, MIN_LEBS.main);
    // Linux refuses a journal that is larger than the main area, and an unknown volume may be as small as the image.
    const isVolumeKnown = (volumeLebs ?? maxLebCount) !== undefined;
    const maxBudBytes = journalSizeFor(settings, isVolumeKnown ? lebCount : lebCnt);
    return completeSuperblock({ ...largest, lebCnt, maxBudBytes });
  }

  return { volumeLebs, largest, settle };
}

/** Linux sets aside room for the index three times over, its head, the journal's heads, garbage collection and deletions. */
export const INDEX_COPIES = 3;
const SPARE_LEBS = 1 + HEAD_COUNT + 1 + 1;

export function lebsKeptByLinux({ lebSize }: Superblock, { indexSize }: Master): number {
  return Math.ceil((INDEX_COPIES * indexSize) / lebSize) + SPARE_LEBS;
}

/** Warns if the file system, once it has grown as far as it can, leaves part of its volume unused or takes no more. */
export function warnOfSpace(
  sb: Superblock,
  master: Master,
  volumeLebs: number | undefined,
  report: Report,
): void {
  if (volumeLebs !== undefined && volumeLebs > sb.maxLebCnt) {
    const message = `--max-leb-count lets the file system use only ${sb.maxLebCnt} of the volume's ${volumeLebs} LEBs`;
    report({ code: 'volume-not-filled', severity: 'warning', message });
  }
  const mainLebs = Math.min(sb.maxLebCnt, volumeLebs ?? Infinity) - sb.mainFirst;
  const keptLebs = lebsKeptByLinux(sb, master);
  const gainedDark = (mainLebs - sb.mainLebs) * sb.darkWatermark;
  const taken = master.totalUsed + master.totalDead + master.totalDark + gainedDark;
  if ((mainLebs - keptLebs) * sb.lebSize > taken) return;
  const message = `the file system is so full that Linux will not add to it, since it keeps ${keptLebs} LEBs for itself`;
  report({ code: 'low-reserve', severity: 'warning', message });
}
