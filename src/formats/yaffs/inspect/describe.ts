import { sum } from '../../../base/numbers.js';
import { eccOptionOf, schemeNameOf } from '../../../mtd/chip/ecc-choice.js';
import { dataEccOptions } from '../../../mtd/chip/hamming-layouts.js';
import { type GeometrySource, sourcesOf } from '../../../vfs/contract/geometry-source.js';
import type { VolumeInfo } from '../../../vfs/contract/volume.js';
import { ID } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import { type Geometry, hasMtdSpare, layoutText } from '../structures/geometry.js';
import { keepsReserve } from '../write/block-size.js';
import { pagesInUse, reserveFor } from '../write/gc/reserves.js';

function geometryForInfo(geometry: Geometry): VolumeInfo['geometry'] {
  const { endian, pageSize, oobSize, pagesPerBlock, tagPositions, tagsEcc, inband, tagsEndian, version } =
    geometry;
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
}: Geometry): keyof typeof ERASE_SIZE_SOURCES {
  if (version === 1) return 'standard';
  if (isBlockSizeGiven) return 'given';
  return knowsBlockSize ? 'sequence numbers' : 'assumed';
}

function geometrySourcesOf(geometry: Geometry): VolumeInfo['geometrySources'] {
  const eraseSize = ERASE_SIZE_SOURCES[eraseSizeSourceOf(geometry)];
  return sourcesOf(
    geometryForInfo(geometry),
    'inferred',
    { eraseSize, pagesPerBlock: eraseSize },
    geometry.hints,
  );
}

export function describe(mounted: Mounted, needsReplay: boolean): VolumeInfo {
  const { chip, geometry, blocks, objects, checkpoint } = mounted;
  const { pageSize, endian, version } = geometry;
  const info = geometryForInfo(geometry);
  const eraseSize = info.eraseSize as number;
  const badBlocks = blocks.filter(({ state }) => state === 'bad').map(({ index }) => index);
  const total = chip.flash.storedSize - badBlocks.length * eraseSize;
  const used = pagesInUse(mounted) * pageSize;
  const dirty = sum(blocks, (block) => block.deadPages) * pageSize;
  const summaries = blocks.some(({ summaryPages }) => summaryPages > 0);
  const xattrs = [...objects.values()].some(({ header }) => header.xattrs.size > 0);
  const isPartition = chip.flash.storedSize % eraseSize === 0 && blocks.some(({ state }) => state === 'free');
  const reserved = keepsReserve(mounted) ? reserveFor(mounted) * eraseSize : 0;
  const dataEcc = dataEccOptions(geometry);
  const ecc = eccOptionOf(geometry);
  const yaffs2Options = {
    tagsOffset: info.tagsLayout || geometry.inband ? undefined : info.tagsOffset,
    tagsLayout: info.tagsLayout,
    inbandTags: geometry.inband || undefined,
    tagsEcc: geometry.tagsEcc || geometry.inband ? undefined : 'off',
    tagsEndian: info.tagsEndian,
    ...(ecc ? { ecc } : { dataEcc: geometry.ecc && dataEcc.name, dataEccOffset: dataEcc.offset }),
    summary: summaries || undefined,
    // A checkpoint is left out: it is right only where the image's blocks lie, so it has to be asked for.
    pointerBits: checkpoint?.pointerBits === 32 ? 32 : undefined,
  };
  const eccName = ecc ? schemeNameOf(geometry) : dataEcc.name;
  const isMtd = hasMtdSpare(geometry);
  // An image with no ECC of its own, or none that shows yet, gets the usual one.
  const isUnusualEcc = dataEcc.name === (isMtd ? 'smartmedia' : 'hamming');
  const yaffs1Options = {
    ...(isMtd && { tagsOffset: info.tagsOffset }),
    ...(isUnusualEcc && { dataEcc: dataEcc.name }),
  };
  return {
    geometry: info,
    geometrySources: geometrySourcesOf(geometry),
    badBlocks,
    needsReplay,
    features: Object.entries({ summaries, checkpoint, xattrs }).flatMap(([name, present]) =>
      present ? [name] : [],
    ),
    compression: [],
    space: { total, used, dirty, free: Math.max(0, total - used - dirty - reserved) },
    details: {
      eraseSizeSource: eraseSizeSourceOf(geometry),
      reservedSize: reserved,
      ecc: geometry.foreignOob ? 'unknown' : eccName,
      checkpoint: checkpoint !== undefined,
      objects: sum(objects.values(), ({ id }) => Number(id > ID.deleted)),
    },
    rebuild: {
      size: isPartition ? chip.flash.storedSize : undefined,
      endian,
      eraseSize: geometry.knowsBlockSize ? eraseSize : undefined,
      pageSize,
      oobSize: geometry.oobSize,
      cpuEndian: geometry.cpuEndian === geometry.tagsEndian ? undefined : geometry.cpuEndian,
      badBlocks: isPartition && badBlocks.length > 0 ? badBlocks : undefined,
      ...(version === 1 ? yaffs1Options : yaffs2Options),
    },
  };
}
