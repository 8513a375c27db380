import { copyOf } from '../../../base/bytes.js';
import { decodeUtf16le } from '../../../base/names.js';
import { MAX_U32 } from '../../../base/numbers.js';
import { crc32 } from '../../../codecs/checksums/crc32.js';
import type { ValuesOf } from '../../../codecs/structs/struct.js';
import type { ByteSource } from '../../../mtd/store/source.js';
import {
  BLOCK_SIZES,
  ENCODING,
  EXTENSION_SIZE,
  FEATURE,
  type Feature,
  INO,
  LE,
  LEAST_LOG_SECTOR_SIZE,
  MAGIC,
  NAT_ENTRY,
  NEEDS_EXTRA_ATTR,
  PACKED_SUMMARY_SIZE,
  SEGMENT,
  SIT_ENTRY,
  SUPERBLOCK,
  SUPERBLOCK_AT,
} from '../layout.js';

type Fields = ValuesOf<typeof SUPERBLOCK>;

export interface Superblock extends Fields {
  /** The stored form, with the wrong fields corrected. */
  bytes: Uint8Array;
  /** The fields for which Linux would refuse this copy, but whose right values follow from the others. */
  wrongFields: string[];
  blockSize: number;
  summarySize: number;
  /** The block after the main area. */
  mainEnd: number;
  /** Node ids are below this. */
  nidCount: number;
}

const KNOWN_FEATURES = Object.values(FEATURE).reduce<number>((all, bit) => all | bit, 0);

export const has = ({ features }: Pick<Superblock, 'features'>, feature: Feature): boolean =>
  (features & FEATURE[feature]) !== 0;
export const unknownFeatures = ({ features }: Superblock): number => (features & ~KNOWN_FEATURES) >>> 0;
export const sizeOf = ({ blockCount, blockSize }: Superblock): number => blockCount * blockSize;
/** How many segments the SIT has entries for. */
export const sitCapacity = ({ sitSegments, blockSize }: Superblock): number =>
  (sitSegments / 2) * SEGMENT * Math.floor(blockSize / SIT_ENTRY.size);
export const isInMain = ({ mainAt, mainEnd }: Superblock, address: number): boolean =>
  address >= mainAt && address < mainEnd;
export const segmentOf = ({ mainAt }: Superblock, address: number): number =>
  Math.floor((address - mainAt) / SEGMENT);

export const quotaInosOf = (sb: Fields): number[] =>
  has(sb, 'quota') ? [sb.userQuotaIno, sb.groupQuotaIno, sb.projectQuotaIno] : [];

export function superblockChecksum(bytes: Uint8Array): number {
  return crc32(bytes.subarray(0, SUPERBLOCK.offsetOf('checksum')), MAGIC);
}

function areasAreContiguous(sb: Superblock): boolean {
  return (
    sb.checkpointAt === sb.segmentZeroAt &&
    sb.sitAt === sb.checkpointAt + sb.checkpointSegments * SEGMENT &&
    sb.natAt === sb.sitAt + sb.sitSegments * SEGMENT &&
    sb.ssaAt === sb.natAt + sb.natSegments * SEGMENT &&
    sb.mainAt === sb.ssaAt + sb.ssaSegments * SEGMENT
  );
}

/** The NAT and the SIT have two copies each. The SIT and the SSA need an entry for every main segment. */
function tablesCoverMainArea(sb: Superblock): boolean {
  if (sb.natSegments === 0 || sb.natSegments % 2 !== 0 || sb.sitSegments % 2 !== 0) return false;
  const summaries = sb.ssaSegments * SEGMENT * (sb.blockSize / sb.summarySize);
  const needsSsa = !has(sb, 'ro') && unknownFeatures(sb) === 0;
  return sitCapacity(sb) >= sb.mainSegments && (!needsSsa || summaries >= sb.mainSegments);
}

/** Every size that is computed later relies on these checks. */
function isConsistent(sb: Superblock): boolean {
  const quotaInos = quotaInosOf(sb).filter((ino) => ino !== 0);
  const isMultiDevice = sb.firstDevice[0] !== 0;
  return (
    areasAreContiguous(sb) &&
    tablesCoverMainArea(sb) &&
    2 ** sb.logBlocksPerSegment === SEGMENT &&
    sb.checkpointAt >= 2 &&
    sb.checkpointSegments === 2 &&
    sb.checkpointPayload < SEGMENT / 2 &&
    sb.mainSegments > 0 &&
    sb.segmentsPerSection > 0 &&
    sb.mainSegments === sb.sectionCount * sb.segmentsPerSection &&
    (sb.mainEnd <= sb.blockCount || isMultiDevice) &&
    sb.mainEnd <= MAX_U32 &&
    quotaInos.every((ino) => ino > INO.root && ino < sb.nidCount) &&
    new Set(quotaInos).size === quotaInos.length &&
    sb.rootIno === INO.root
  );
}

/** For each field that Linux would refuse and that follows from the others, the right value. */
function correctionsOf(sb: Fields): Partial<Fields> {
  const { logSectorSize, logBlockSize, coldExtensions, hotExtensions } = sb;
  const mainEnd = sb.mainAt + sb.mainSegments * SEGMENT;
  const segmentCount = (mainEnd - sb.segmentZeroAt) / SEGMENT;
  const isSectorSize = logSectorSize >= LEAST_LOG_SECTOR_SIZE && logSectorSize <= logBlockSize;
  const sectorSize = isSectorSize ? logSectorSize : LEAST_LOG_SECTOR_SIZE;
  const fitsDevice = sb.segmentCount * SEGMENT <= sb.blockCount || sb.firstDevice[0] !== 0;
  const fitsExtensions = (coldExtensions + hotExtensions) * EXTENSION_SIZE <= sb.extensions.length;
  const right: Partial<Fields> = {
    logSectorSize: sectorSize,
    logSectorsPerBlock: logBlockSize - sectorSize,
    nodeIno: INO.node,
    metaIno: INO.meta,
  };
  if (sb.blockCount > 2 ** 32) right.blockCount = mainEnd;
  if (sb.segmentCount < segmentCount || !fitsDevice) right.segmentCount = segmentCount;
  if (sb.sectionsPerZone === 0 || sb.sectionsPerZone > sb.sectionCount) right.sectionsPerZone = 1;
  if (!fitsExtensions) {
    right.coldExtensions = 0;
    right.hotExtensions = 0;
  }
  if (has(sb, 'sb_checksum')) right.checksumOffset = SUPERBLOCK.offsetOf('checksum');
  if (has(sb, 'casefold') && sb.encoding === 0) right.encoding = ENCODING.utf8;
  if (sb.features & NEEDS_EXTRA_ATTR) right.features = (sb.features | FEATURE.extra_attr) >>> 0;
  return Object.fromEntries(
    Object.entries(right).filter(([name, value]) => sb[name as keyof Fields] !== value),
  );
}

export function parseSuperblock(stored: Uint8Array): Superblock | undefined {
  if (stored.length < SUPERBLOCK.size || SUPERBLOCK.get('magic', stored, LE) !== MAGIC) return undefined;
  const bytes = copyOf(stored);
  const stated = SUPERBLOCK.read(bytes, LE);
  const blockSize = 2 ** stated.logBlockSize;
  const hasChecksum = has(stated, 'sb_checksum');
  if (!BLOCK_SIZES.includes(blockSize) || (hasChecksum && stated.checksum !== superblockChecksum(bytes)))
    return undefined;
  const corrections = correctionsOf(stated);
  const fields = Object.assign(stated, corrections);
  const sb = Object.assign(fields, {
    bytes,
    wrongFields: Object.keys(corrections),
    blockSize,
    summarySize: has(fields, 'packed_ssa') ? PACKED_SUMMARY_SIZE : blockSize,
    nidCount: (fields.natSegments / 2) * SEGMENT * Math.floor(blockSize / NAT_ENTRY.size),
    mainEnd: fields.mainAt + fields.mainSegments * SEGMENT,
  });
  if (!isConsistent(sb)) return undefined;
  SUPERBLOCK.write(bytes, LE, corrections);
  if (hasChecksum) SUPERBLOCK.set('checksum', bytes, LE, superblockChecksum(bytes));
  return sb;
}

/** The first copy that has no wrong field, which is the one that Linux takes. Failing that, the first readable one. */
export const bestCopy = (copies: (Superblock | undefined)[]): Superblock | undefined =>
  copies.find((copy) => copy?.wrongFields.length === 0) ?? copies.find((copy) => copy);

/** The two copies; one that is not valid is undefined. */
export function readSuperblocks(source: ByteSource, start = 0): (Superblock | undefined)[] {
  const at = (offset: number): Superblock | undefined =>
    parseSuperblock(source.read(start + offset + SUPERBLOCK_AT, SUPERBLOCK.size));
  const first = at(0);
  // The second copy lies one block in. Without the first, the block size has to be tried.
  const blockSizes = first ? [first.blockSize] : BLOCK_SIZES;
  const second = blockSizes.map(at).find((sb, index) => sb?.blockSize === blockSizes[index]);
  return [first, second];
}

export function labelOf({ label }: Superblock): string {
  return decodeUtf16le(label);
}
