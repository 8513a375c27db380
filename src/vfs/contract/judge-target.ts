// Judges whether an image will work on a given flash.
import { FlashfsError } from '../../base/errors.js';
import { formatSize, plural } from '../../base/numbers.js';
import type { Finding } from './finding.js';
import { blocksIn, flagOf, type GeometryHints, HINT_OPTIONS } from './options.js';
import { type Chip, misfit, TARGET_OPTIONS, type Target } from './target.js';
import type { Geometry, Volume, VolumeInfo } from './volume.js';

type Compared = keyof GeometryHints & keyof Geometry;

function compareGeometry(geometry: Geometry, target: Target, names: readonly Compared[]): Finding[] {
  return names.flatMap((name) => {
    const own = geometry[name];
    const wanted = target[name];
    if (own === undefined || wanted === undefined || own === wanted) return [];
    const code = name === 'eraseSize' ? 'erase-size' : 'geometry';
    return [misfit(code, `the image is made for ${flagOf(name)} ${own}, and the target has ${wanted}`)];
  });
}

function tooLarge(excess: number, room: string): Finding {
  return misfit('too-small', `the image is ${excess} bytes (${formatSize(excess)}) too large for ${room}`);
}

function judgeDisk({ space, geometry, rebuild }: VolumeInfo, target: Target): Finding[] {
  const stray = [...HINT_OPTIONS, ...TARGET_OPTIONS].find(
    ({ name }) => name !== 'size' && name !== 'endian' && target[name as keyof Target] !== undefined,
  );
  if (stray)
    throw new FlashfsError('usage', `${flagOf(stray.name)} does not apply to a file system on a disk`);
  const own = (rebuild.size as number | undefined) ?? space.total;
  const size = target.size ?? own;
  const findings = compareGeometry(geometry, target, ['endian']);
  if (own > size) findings.push(tooLarge(own - size, formatSize(size)));
  if (own < size)
    findings.push({
      ...misfit('unused', `the last ${formatSize(size - own)} of the partition stay unused`),
      severity: 'note',
    });
  return findings;
}

function judgeRoom(
  { space, geometry, badBlocks: marked }: VolumeInfo,
  chip: Chip,
  reserve: number,
): Finding[] {
  const { eraseSize, blockCount = 0, badBlocks = marked } = chip;
  const bad = new Set(badBlocks.filter((block) => block < blockCount || chip.badBlocks));
  const outside = [...bad].find((block) => block >= blockCount);
  if (outside !== undefined)
    throw new FlashfsError('usage', `bad block ${outside} lies outside the ${blockCount} blocks of --size`);
  // Flashing skips the target's bad blocks. An image that has them marked in the same places already leaves them out.
  const isLaidAround = marked.length > 0 && [...bad].every((block) => marked.includes(block));
  const length = space.total + marked.length * (geometry.eraseSize ?? 0);
  const room = (blockCount - (isLaidAround ? 0 : bad.size)) * eraseSize;
  const partition =
    formatSize(blockCount * eraseSize) + (bad.size > 0 ? ` with ${plural(bad.size, 'bad block')}` : '');
  if (length > room) return [tooLarge(length - room, partition)];
  const lost = isLaidAround ? marked.length : bad.size + marked.length;
  const free = blockCount - lost - Math.ceil(space.used / eraseSize);
  if (free >= reserve) return [];
  return [
    misfit(
      'reserve',
      `${partition} leaves ${plural(free, 'erase block')} free, and the driver needs ${reserve} to collect garbage and keep writing`,
    ),
  ];
}

export function judgeTarget(volume: Volume, target: Target): Finding[] {
  const info = volume.describe();
  const { geometry } = info;
  if (!volume.fit) return judgeDisk(info, target);
  const eraseSize = target.eraseSize ?? (geometry.eraseSize as number);
  const impliesNand =
    target.nand || target.pageSize !== undefined || !!target.oobSize || !!target.badBlocks?.length;
  const chip: Chip = {
    ...target,
    eraseSize,
    isNand: impliesNand || (target.eraseSize === undefined ? undefined : false),
    blockCount: target.size === undefined ? undefined : blocksIn(target.size, eraseSize),
  };
  const { findings, reserve, judgesEraseSize } = volume.fit(chip);
  const names: Compared[] = ['endian', 'tagsOffset', 'inbandTags'];
  if (!judgesEraseSize && info.geometrySources.eraseSize !== 'assumed') names.push('eraseSize');
  // Without OOB bytes or tags, an image can be written in pages of any size.
  if (geometry.oobSize) names.push('oobSize');
  if (geometry.oobSize || geometry.inbandTags) names.push('pageSize');
  const room = chip.blockCount === undefined ? [] : judgeRoom(info, chip, reserve);
  return [...compareGeometry(geometry, target, names), ...findings, ...room];
}
