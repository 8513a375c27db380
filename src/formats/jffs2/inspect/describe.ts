import { sum } from '../../../base/numbers.js';
import { eccOptionOf, schemeNameOf } from '../../../mtd/chip/ecc-choice.js';
import { dataEccOptions } from '../../../mtd/chip/hamming-layouts.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { type GeometrySource, sourcesOf } from '../../../vfs/contract/geometry-source.js';
import type { OptionValues } from '../../../vfs/contract/options.js';
import type { Geometry, VolumeInfo } from '../../../vfs/contract/volume.js';
import { MIN_BLOCKS } from '../layout.js';
import type { Mounted } from '../read/mount.js';
import { trailingZeros } from '../read/zero-padding.js';
import { type Block, writtenEnd } from '../structures/block.js';
import { COMPRESSOR_NAMES } from '../structures/compression.js';
import { isUnpadded, type Jffs2Geometry, knowsEraseSize } from '../structures/geometry.js';
import { listOf } from '../write/gc/lists.js';
import { featuresOf } from './features.js';
import { deviceOptions } from './rebuild.js';

/** The findings that a power cut leaves. */
export const LEFT_BY_POWER_CUT: readonly string[] = [
  'torn-write',
  'half-erased-block',
  'interrupted-rename',
  'unlinked-inode',
];

function geometryOf({ endian, eraseSize, nand }: Jffs2Geometry): Geometry {
  if (!nand) return { endian, eraseSize };
  const { pageSize, oobSize } = nand;
  return { endian, eraseSize, pageSize, oobSize, pagesPerBlock: eraseSize / pageSize };
}

const ERASE_SIZE_SOURCES: Record<Jffs2Geometry['eraseSizeSource'], GeometrySource> = {
  given: 'given',
  summaries: 'stored',
  'clean markers': 'inferred',
  'node boundaries': 'inferred',
  assumed: 'assumed',
};

function geometrySourcesOf(geometry: Jffs2Geometry): VolumeInfo['geometrySources'] {
  const eraseSize = ERASE_SIZE_SOURCES[geometry.eraseSizeSource];
  const pagesPerBlock = eraseSize === 'assumed' ? 'assumed' : 'inferred';
  return sourcesOf(geometryOf(geometry), 'inferred', { eraseSize, pagesPerBlock }, geometry.hints);
}

function eccOf({ nand }: Jffs2Geometry): Record<string, string> {
  if (!nand?.oobSize) return {};
  if (nand.foreignOob) return { ecc: 'unknown' };
  return { ecc: nand.ecc?.engine === 'hamming' ? 'hamming' : schemeNameOf(nand) };
}

/** The options that give the image's ECC. One that we cannot compute is left to nandwrite, by building without OOB. */
function oobOptions({ nand }: Jffs2Geometry): OptionValues {
  if (!nand?.oobSize || nand.foreignOob) return {};
  const ecc = eccOptionOf(nand);
  if (ecc) return { oobSize: nand.oobSize, ecc };
  const { name, offset } = dataEccOptions(nand);
  return { oobSize: nand.oobSize, dataEcc: name === 'hamming' ? undefined : name, dataEccOffset: offset };
}

/** The options that give the image's blocks and length. A guess at the erase size is not passed on. */
function sizeOptions({ flash, geometry, model }: Mounted): OptionValues {
  const { blockSize, eraseSize, otherEraseSizes = [], nand } = geometry;
  const size = flash.storedSize;
  const isPartition = size % eraseSize === 0 && size % blockSize === 0 && size >= MIN_BLOCKS * eraseSize;
  const blocks = knowsEraseSize(geometry)
    ? { eraseSize }
    : { possibleEraseSizes: [blockSize, ...otherEraseSizes] };
  if (isPartition) return { ...blocks, size };
  const dataEnd = trailingZeros(model.blocks)?.start ?? writtenEnd(model.blocks);
  const canPad = !nand || (nand.oobSize === 0 && !knowsEraseSize(geometry));
  if (!canPad || isUnpadded(geometry, size, dataEnd)) return blocks;
  return { ...blocks, padTo: knowsEraseSize(geometry) && size % eraseSize === 0 ? 0 : size };
}

/** How many blocks are on each of Linux's lists. Unwritten space counts as free here, in every block. */
function countLists(blocks: Block[]): Record<string, number> {
  const counts = { free: 0, clean: 0, dirty: 0, veryDirty: 0, erasable: 0, bad: 0 };
  for (const block of blocks) counts[listOf(block, block)]++;
  return counts;
}

export function describe(mounted: Mounted, findings: Finding[]): VolumeInfo {
  const { flash, geometry, model } = mounted;
  const kernel = featuresOf(model);
  const good = model.blocks.filter((block) => !block.bad);
  const badBlocks = model.blocks.filter((block) => block.bad).map(({ index }) => index);
  const total = flash.storedSize - badBlocks.length * flash.eraseSize;
  const dirty = sum(good, (block) => block.deadBytes);
  const used = sum(good, (block) => block.end) - dirty;
  const features = {
    'clean-markers': geometry.markerSize > 0 || geometry.nand?.markerAt !== undefined,
    summaries: kernel.summaries,
    xattrs: kernel.xattrs,
    'obsolete-marks': kernel.obsoleteMarks,
  };
  const sizes = sizeOptions(mounted);
  const oob = oobOptions(geometry);
  const compression = kernel.compression.filter((name) => COMPRESSOR_NAMES.includes(name));
  return {
    geometry: geometryOf(geometry),
    geometrySources: geometrySourcesOf(geometry),
    badBlocks,
    needsReplay: findings.some(({ code }) => LEFT_BY_POWER_CUT.includes(code)),
    features: Object.entries(features).flatMap(([name, present]) => (present ? [name] : [])),
    compression: kernel.compression,
    space: { total, used, dirty, free: Math.max(0, total - used - dirty) },
    details: {
      eraseSizeSource: geometry.eraseSizeSource,
      ...eccOf(geometry),
      ...(knowsEraseSize(geometry) && { blocks: countLists(model.blocks) }),
      inodes: sum(model.inodes.values(), (inode) => Number(inode.alive)),
      nodes: sum(good, (block) => block.items.length),
    },
    rebuild: {
      ...sizes,
      ...oob,
      endian: geometry.endian,
      pageSize: geometry.nand?.pageSize,
      compression: compression.length > 0 ? compression : ['none'],
      summary: kernel.summaries || undefined,
      badBlocks: sizes.size && oob.oobSize && badBlocks.length > 0 ? badBlocks : undefined,
      ...deviceOptions(mounted),
    },
  };
}
