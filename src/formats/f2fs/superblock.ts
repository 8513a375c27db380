import { copyOf } from '../../base/bytes.js';
import { fromCString } from '../../base/names.js';
import { crc32 } from '../../codecs/crc32.js';
import type { ValuesOf } from '../../codecs/struct.js';
import type { ByteSource } from '../../mtd/store.js';
import {
  ADVISE,
  BLOCK_SIZES,
  EXTENSION_SIZE,
  FEATURE,
  type Feature,
  INO,
  LE,
  MAGIC,
  NAT_ENTRY,
  SEGMENT,
  SIT_ENTRY,
  SUPERBLOCK,
  SUPERBLOCK_AT,
} from './layout.js';

export interface Superblock extends ValuesOf<typeof SUPERBLOCK> {
  bytes: Uint8Array;
  blockSize: number;
  /** The block after the main area. */
  mainEnd: number;
  /** Node ids are below this. */
  nidCount: number;
  /** By file name extension in lower case, the advice for such a file: that its data is cold, or hot. */
  temperatures: Map<string, number>;
}

const KNOWN_FEATURES = Object.values(FEATURE).reduce<number>((all, bit) => all | bit, 0);

export const has = ({ features }: Pick<Superblock, 'features'>, feature: Feature): boolean =>
  (features & FEATURE[feature]) !== 0;
export const unknownFeatures = ({ features }: Superblock): number => (features & ~KNOWN_FEATURES) >>> 0;
export const isInMain = ({ mainAt, mainEnd }: Superblock, address: number): boolean =>
  address >= mainAt && address < mainEnd;
export const segmentOf = ({ mainAt }: Superblock, address: number): number =>
  Math.floor((address - mainAt) / SEGMENT);

export function superblockChecksum(bytes: Uint8Array): number {
  return crc32(bytes.subarray(0, SUPERBLOCK.offsetOf('checksum')), MAGIC);
}

/** The areas must follow each other, and each table must cover the main area: all later sizes rest on this. */
function isConsistent(sb: Superblock): boolean {
  const areas = [
    [sb.checkpointAt, sb.checkpointSegments],
    [sb.sitAt, sb.sitSegments],
    [sb.natAt, sb.natSegments],
    [sb.ssaAt, sb.ssaSegments],
    [sb.mainAt, sb.mainSegments],
  ];
  return (
    areas.every(
      ([at], n) => at === (n === 0 ? sb.segmentZeroAt : areas[n - 1][0] + areas[n - 1][1] * SEGMENT),
    ) &&
    2 ** sb.logBlocksPerSegment === SEGMENT &&
    sb.checkpointAt >= 2 &&
    sb.checkpointSegments === 2 &&
    sb.checkpointPayload < SEGMENT / 2 &&
    sb.mainSegments > 0 &&
    sb.segmentsPerSection > 0 &&
    sb.mainSegments === sb.sectionCount * sb.segmentsPerSection &&
    (sb.mainEnd <= sb.blockCount || sb.firstDevice[0] !== 0) &&
    sb.mainEnd < 2 ** 32 &&
    sb.natSegments > 0 &&
    sb.natSegments % 2 === 0 &&
    sb.sitSegments % 2 === 0 &&
    (sb.sitSegments / 2) * SEGMENT * Math.floor(sb.blockSize / SIT_ENTRY.size) >= sb.mainSegments &&
    (has(sb, 'ro') || unknownFeatures(sb) !== 0 || sb.ssaSegments * SEGMENT >= sb.mainSegments) &&
    sb.rootIno === INO.root &&
    (!has(sb, 'sb_checksum') || sb.checksum === superblockChecksum(sb.bytes))
  );
}

function temperaturesOf({
  extensions,
  coldExtensions,
  hotExtensions,
}: ValuesOf<typeof SUPERBLOCK>): Map<string, number> {
  const temperatures = new Map<string, number>();
  const count = Math.min(coldExtensions + hotExtensions, extensions.length / EXTENSION_SIZE);
  // Backwards, so that cold wins for one that is in both lists.
  for (let n = count - 1; n >= 0; n--) {
    const extension = fromCString(extensions.subarray(n * EXTENSION_SIZE, (n + 1) * EXTENSION_SIZE));
    temperatures.set(extension.toLowerCase(), n < coldExtensions ? ADVISE.cold : ADVISE.hot);
  }
  return temperatures;
}

export function parseSuperblock(stored: Uint8Array): Superblock | undefined {
  if (stored.length < SUPERBLOCK.size || SUPERBLOCK.get('magic', stored, LE) !== MAGIC) return undefined;
  const bytes = copyOf(stored);
  const fields = SUPERBLOCK.read(bytes, LE);
  const blockSize = 2 ** fields.logBlockSize;
  const nidCount = (fields.natSegments / 2) * SEGMENT * Math.floor(blockSize / NAT_ENTRY.size);
  const sb = {
    ...fields,
    bytes,
    blockSize,
    nidCount,
    temperatures: temperaturesOf(fields),
    mainEnd: fields.mainAt + fields.mainSegments * SEGMENT,
  };
  return BLOCK_SIZES.includes(blockSize) && isConsistent(sb) ? sb : undefined;
}

/** The two copies; one that is not valid is undefined. */
export function readSuperblocks(source: ByteSource, start = 0): (Superblock | undefined)[] {
  const at = (offset: number): Superblock | undefined =>
    parseSuperblock(source.read(start + offset + SUPERBLOCK_AT, SUPERBLOCK.size));
  const first = at(0);
  const sizes = first ? [first.blockSize] : BLOCK_SIZES;
  return [first, sizes.map(at).find((sb, index) => sb?.blockSize === sizes[index])];
}

export function labelOf({ label }: Superblock): string {
  return Buffer.from(label).toString('utf16le').split('\0', 1)[0];
}
