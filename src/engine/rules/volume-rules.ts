// The rules about a file system as a whole: its free space and its compressors.
import { formatSize } from '../../base/numbers.js';
import { compressorsInUse } from '../../vfs/contract/capabilities.js';
import type { Finding } from '../../vfs/contract/finding.js';
import type { Target } from '../../vfs/contract/target.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { notJudged } from './not-judged.js';
import { compressorNamed } from './rules.js';

/** The space as `info` shows it. With a target's size, as it will be in that partition. */
function spaceOf(volume: Volume, { size, eraseSize, badBlocks }: Target): { total: number; free: number } {
  const info = volume.describe();
  const { total, free } = info.space;
  // A file system on raw flash spreads over its partition, and a read-only one leaves the rest of it for later builds.
  const gainsTheRest = !volume.ubiVolume && (volume.fit !== undefined || !volume.edit);
  if (size === undefined || !gainsTheRest) return { total, free };
  const badCount = new Set([...info.badBlocks, ...(badBlocks ?? [])]).size;
  const room = size - badCount * (eraseSize ?? info.geometry.eraseSize ?? 0);
  return { total: room, free: Math.max(0, free + room - total) };
}

export function judgeFreeSpace(
  volume: Volume,
  { amount, isPercent }: { amount: number; isPercent: boolean },
  target: Target = {},
): Finding[] {
  const isSizeGiven = target.size !== undefined;
  if (!volume.edit && !isSizeGiven)
    return [
      notJudged(`${volume.limits.title} is read-only and has no free space; give the partition's --size`),
    ];
  const { total, free } = spaceOf(volume, target);
  const least = isPercent ? Math.ceil((total * amount) / 100) : amount;
  if (free >= least) return [];
  const wanted = isPercent ? `${amount}%` : formatSize(least);
  const shortfall = `${formatSize(free)} of ${formatSize(total)} is free, ${formatSize(least - free)} short of ${wanted}`;
  const mayBeUnpadded = volume.fit && !volume.ubiVolume && !isSizeGiven && !volume.describe().rebuild.size;
  const advice = mayBeUnpadded
    ? 'if the partition is larger, give its --size'
    : "'flashfs du' shows what takes the space";
  return [{ code: 'rule-min-free', severity: 'error', message: `${shortfall}; ${advice}` }];
}

export function judgeCompressors(volume: Volume, allowed: string[]): Finding[] {
  return [...new Set(compressorsInUse(volume))]
    .filter((name) => name !== 'none' && !allowed.includes(compressorNamed(name)))
    .map((name) => ({
      code: 'rule-compressors',
      severity: 'error',
      message: `the image needs the compressor ${name}, which is not listed`,
    }));
}
