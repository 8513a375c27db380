import { sum } from '../../../base/numbers.js';
import { dataEccOptions } from '../../../mtd/chip/hamming-layouts.js';
import { type GeometrySource, sourcesOf } from '../../../vfs/contract/geometry-source.js';
import type { Geometry, VolumeInfo } from '../../../vfs/contract/volume.js';
import { ID } from '../layout.js';
import type { Mounted } from '../read/mount.js';
import { hasMtdSpare, layoutText, type Shape } from '../structures/shape.js';
import { keepsReserve } from '../write/geometry.js';
import { pagesInUse, reserveFor } from '../write/reserves.js';

function geometryOf(shape: Shape): Geometry {
  const { endian, pageSize, oobSize, pagesPerBlock, tagPositions, tagsEcc, inband, tagsEndian, version } =
    shape;
  const layout = layoutText(tagPositions);
  return {
    endian,
    eraseSize: pageSize * pagesPerBlock,
    pageSize,
    oobSize,
    pagesPerBlock,
    tagsOffset: tagPositions[0] ?? 0,
    tagsEcc,
    inbandTags: inband,
    ...(version === 2 && layout.includes(',') && { tagsLayout: layout }),
    ...(tagsEndian !== endian && { tagsEndian }),
  };
}

const ERASE_SIZE_SOURCES = {
  standard: 'stored',
  given: 'given',
  'sequence numbers': 'inferred',
  assumed: 'assumed',
} as const satisfies Record<string, GeometrySource>;

function eraseSizeSourceOf({
  version,
  knowsBlockSize,
  isBlockSizeGiven,
}: Shape): keyof typeof ERASE_SIZE_SOURCES {
  if (version === 1) return 'standard';
  if (isBlockSizeGiven) return 'given';
  return knowsBlockSize ? 'sequence numbers' : 'assumed';
}

function geometrySourcesOf(shape: Shape): VolumeInfo['geometrySources'] {
  const eraseSize = ERASE_SIZE_SOURCES[eraseSizeSourceOf(shape)];
  return sourcesOf(geometryOf(shape), 'inferred', { eraseSize, pagesPerBlock: eraseSize }, shape.hints);
}

export function describe(mounted: Mounted, needsReplay: boolean): VolumeInfo {
  const { chip, shape, blocks, objects, checkpoint } = mounted;
  const { pageSize, endian, version } = shape;
  const geometry = geometryOf(shape);
  const eraseSize = geometry.eraseSize as number;
  const badBlocks = blocks.filter(({ state }) => state === 'bad').map(({ index }) => index);
  const total = chip.flash.storedSize - badBlocks.length * eraseSize;
  const used = pagesInUse(mounted) * pageSize;
  const dirty = sum(blocks, (block) => block.deadPages) * pageSize;
  const summaries = blocks.some(({ summaryPages }) => summaryPages > 0);
  const xattrs = [...objects.values()].some(({ header }) => header.xattrs.size > 0);
  const isPartition = chip.flash.storedSize % eraseSize === 0 && blocks.some(({ state }) => state === 'free');
  const reserved = keepsReserve(mounted) ? reserveFor(mounted) * eraseSize : 0;
  const dataEcc = dataEccOptions(shape);
  const yaffs2Options = {
    tagsOffset: geometry.tagsLayout || shape.inband ? undefined : geometry.tagsOffset,
    tagsLayout: geometry.tagsLayout,
    inbandTags: shape.inband || undefined,
    tagsEcc: shape.tagsEcc || shape.inband ? undefined : 'off',
    tagsEndian: geometry.tagsEndian,
    dataEcc: shape.ecc && dataEcc.name,
    dataEccOffset: dataEcc.offset,
    summary: summaries || undefined,
    // A checkpoint is left out: it is right only where the image's blocks lie, so it has to be asked for.
    pointerBits: checkpoint?.pointerBits === 32 ? 32 : undefined,
  };
  const isMtd = hasMtdSpare(shape);
  // An image with no ECC of its own, or none that shows yet, gets the usual one.
  const isUnusualEcc = dataEcc.name === (isMtd ? 'smartmedia' : 'hamming');
  const yaffs1Options = {
    ...(isMtd && { tagsOffset: geometry.tagsOffset }),
    ...(isUnusualEcc && { dataEcc: dataEcc.name }),
  };
  return {
    geometry,
    geometrySources: geometrySourcesOf(shape),
    badBlocks,
    needsReplay,
    features: Object.entries({ summaries, checkpoint, xattrs }).flatMap(([name, present]) =>
      present ? [name] : [],
    ),
    compression: [],
    space: { total, used, dirty, free: Math.max(0, total - used - dirty - reserved) },
    details: {
      eraseSizeSource: eraseSizeSourceOf(shape),
      reservedSize: reserved,
      ecc: shape.foreignOob ? 'unknown' : dataEcc.name,
      checkpoint: checkpoint !== undefined,
      objects: sum(objects.values(), ({ id }) => Number(id > ID.deleted)),
    },
    rebuild: {
      size: isPartition ? chip.flash.storedSize : undefined,
      endian,
      eraseSize: shape.knowsBlockSize ? eraseSize : undefined,
      pageSize,
      oobSize: shape.oobSize,
      cpuEndian: shape.cpuEndian === shape.tagsEndian ? undefined : shape.cpuEndian,
      badBlocks: isPartition && badBlocks.length > 0 ? badBlocks : undefined,
      ...(version === 1 ? yaffs1Options : yaffs2Options),
    },
  };
}
