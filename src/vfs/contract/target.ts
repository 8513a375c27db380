// Whether an image will work on a given flash.
import { FlashfsError } from '../../base/errors.js';
import { formatSize, plural } from '../../base/numbers.js';
import type { Finding } from './finding.js';
import { blocksIn, flagOf, type GeometryHints, HINT_OPTIONS, OPTIONS, type OptionSpec } from './options.js';
import type { Geometry, Volume, VolumeInfo } from './volume.js';

/** The flash that an image is meant for. What is left out is taken to be as the image has it. */
export interface Target extends GeometryHints {
  /** The partition's size in data bytes. */
  size?: number;
  /** Implied by a page size, an OOB size or bad blocks. An erase size without any of them means NOR. */
  nand?: boolean;
  badBlocks?: readonly number[];
  /** The kernel's memory page; 4096 by default. */
  kernelPageSize?: number;
}

/** With the hints, these describe a target. */
export const TARGET_OPTIONS: readonly OptionSpec[] = [
  { ...OPTIONS.size, help: "the partition's size" },
  { ...OPTIONS.nand, help: 'the flash is NAND' },
  { ...OPTIONS.badBlocks, help: "the partition's bad blocks" },
  { name: 'kernelPageSize', kind: 'size', help: "the kernel's memory page, if not 4k" },
];

/** A target's erase blocks, and what a format needs to know of it. */
export interface Chip extends Target {
  eraseSize: number;
  /** Undefined if the user said nothing of the geometry. */
  isNand?: boolean;
  /** Undefined without a size. */
  blockCount?: number;
}

/** A format's own verdict on a chip. */
export interface Fit {
  findings: Finding[];
  /** The driver stops writing with fewer free blocks than this. */
  reserve: number;
  /** Whether the findings have dealt with the erase size. */
  judgesEraseSize?: boolean;
}

export const misfit = (what: string, message: string): Finding => ({
  code: `target-${what}`,
  severity: 'error',
  message,
});

function compareGeometry(
  geometry: Geometry,
  target: Target,
  names: readonly (keyof GeometryHints)[],
): Finding[] {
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
  const [own, { size = own }] = [(rebuild.size as number | undefined) ?? space.total, target];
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
  const names: (keyof GeometryHints)[] = ['endian', 'tagsOffset', 'inbandTags'];
  if (!judgesEraseSize && info.details.eraseSizeSource !== 'assumed') names.push('eraseSize');
  // Without OOB bytes or tags, an image can be written in pages of any size.
  if (geometry.oobSize) names.push('oobSize');
  if (geometry.oobSize || geometry.inbandTags) names.push('pageSize');
  const room = chip.blockCount === undefined ? [] : judgeRoom(info, chip, reserve);
  return [...compareGeometry(geometry, target, names), ...findings, ...room];
}
