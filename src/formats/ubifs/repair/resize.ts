// Gives a cleanly unmounted file system another count of LEBs.
//
// The areas before the main one stay where they are. Leaves beyond the new end move into the LEBs that stay, and the
// rest is what a repair writes. So this too relies on the image being saved in one step.
import { corrupt, FlashfsError } from '../../../base/errors.js';
import { formatSize, plural, sizeArgument, sum } from '../../../base/numbers.js';
import type { EditorOptions, NewSize } from '../../../vfs/contract/editor.js';
import { sizeTooSmall } from '../../../vfs/contract/options.js';
import { bytesPerLeb } from '../check/space.js';
import type { Survey } from '../check/survey.js';
import { MIN_LEBS, SUPERBLOCK_FLAG } from '../layout.js';
import { defaultLptArea } from '../lpt/geometry.js';
import { defaultJournalSize } from '../mkfs/plan.js';
import { lebsKeptByLinux } from '../mkfs/size.js';
import type { Mounted } from '../read/mount.js';
import { completeSuperblock, MAX_LEB_COUNT, type Superblock } from '../structures/superblock.js';
import { isDamage, rewrite } from './repair.js';

/** The fewest LEBs in which Linux mounts the file system, and has a LEB's worth of room to write in. */
function leastWorkingCount({ fs, master }: Mounted): number {
  const { sb, tnc } = fs;
  const used = bytesPerLeb(tnc.allLeaves());
  const reserve = (lebsKeptByLinux(sb, master) + 1) * sb.lebSize + sb.rpSize;
  // The room in the first `count` LEBs, once it has taken the leaves of all the others.
  let room = -sum(used.values(), (bytes) => bytes);
  let count = sb.mainFirst;
  for (; room < reserve; count++) room += Math.max(used.get(count) ?? 0, sb.lebSize - sb.darkWatermark);
  return Math.max(count, sb.mainFirst + MIN_LEBS.main);
}

/** A higher limit makes the LPT larger, and its area cannot grow. Undefined if that area is too small. */
function withLebCount(sb: Superblock, lebCnt: number): Superblock | undefined {
  if (lebCnt <= sb.maxLebCnt) return completeSuperblock({ ...sb, lebCnt });
  if (lebCnt > MAX_LEB_COUNT) return undefined;
  const larger = { ...sb, lebCnt, maxLebCnt: lebCnt };
  const { lptLebs, bigLpt } = defaultLptArea(larger, sb.mainFirst - sb.lptLebs);
  if (lptLebs > sb.lptLebs) return undefined;
  return completeSuperblock({ ...larger, flags: sb.flags | (bigLpt ? SUPERBLOCK_FLAG.bigLpt : 0) });
}

function tooLargeForLpt(sb: Superblock, refused: number): FlashfsError {
  let fits = sb.maxLebCnt;
  let fails = refused;
  while (fails - fits > 1) {
    const middle = Math.floor((fits + fails) / 2);
    if (withLebCount(sb, middle)) fits = middle;
    else fails = middle;
  }
  const limit = `${plural(fits, 'LEB')}, or ${sizeArgument(fits * sb.lebSize)}`;
  const advice = "build a larger one with 'flashfs mkfs --like'";
  return new FlashfsError('limit', `the LPT area of this UBIFS has room for at most ${limit}; ${advice}`);
}

export function resize(survey: Survey, size: NewSize, options: EditorOptions): void {
  const damage = survey.problems.find(isDamage);
  if (damage) throw corrupt(`the UBIFS is damaged (${damage.message}); run 'flashfs fsck --repair' first`);
  const mounted = survey.mounted as Mounted;
  const { device, sb } = mounted.fs;
  const least = leastWorkingCount(mounted);
  const count = size === 'min' ? least : Math.floor(size / sb.lebSize);
  // A file system may lack the reserves already, and gaining LEBs does it no harm.
  const isGain =
    count >= mounted.storedSb.lebCnt &&
    count >= sb.mainFirst + Math.max(MIN_LEBS.main, sb.rpSize / sb.lebSize);
  if (size !== 'min' && count < least && !isGain) throw sizeTooSmall(size, least * sb.lebSize);
  const resized = withLebCount(sb, count);
  if (!resized) throw tooLargeForLpt(sb, count);
  if (!device.growTo(count)) {
    const needed = sizeArgument(count * sb.lebSize);
    throw new FlashfsError('no-space', `with the reserve that Linux needs, the UBIFS takes ${needed}`);
  }

  if (resized.maxBudBytes > resized.mainLebs * sb.lebSize) {
    resized.maxBudBytes = defaultJournalSize(resized.mainLebs, sb.lebSize);
    const sizes = `from ${formatSize(sb.maxBudBytes)} to ${formatSize(resized.maxBudBytes)}`;
    const message = `the journal is cut ${sizes}, since Linux refuses one that is larger than the main area`;
    options.report({ code: 'journal-reduced', severity: 'note', message });
  }
  if (count !== mounted.storedSb.lebCnt || resized.maxBudBytes !== sb.maxBudBytes)
    rewrite(survey, options, resized);
  device.endAt(count);
}
