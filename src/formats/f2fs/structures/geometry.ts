// Divides a device into F2FS's areas.
import { alignDown, alignUp } from '../../../base/numbers.js';
import { CHECKPOINT, LOGS, NAT_ENTRY, SEGMENT, SIT_ENTRY, WORD } from '../layout.js';
import { bitmapSize, type Provisioning } from './checkpoint.js';
import { has, type Superblock } from './superblock.js';

/** Enough for garbage collection to fill all six logs and finish. */
const MIN_RESERVED_SECTIONS = 8;
/** From this many sections on, the reserve grows with the square root of the main area. */
const LARGE_MAIN = 256;
/** Older mkfs.f2fs goes down to this, with one section for files and too few free ones for garbage collection. */
const TINY_MAIN = 11;
/** The overprovisions that mkfs.f2fs tries, for a main area below `LARGE_MAIN` segments and for any other. */
const TRIED_PERCENTS = {
  small: { first: 10, last: 95, step: 5 },
  large: { first: 0.01, last: 10, step: 0.01 },
};
/** The smallest NAT bitmap, for one pair of segments. */
const NAT_BITMAP_STEP = SEGMENT / 8;

/** What the user asks for in place of the usual numbers. */
interface ChosenProvisioning
  extends Partial<Pick<Provisioning, 'reservedSegments' | 'overprovisionSegments'>> {
  /** In percent of the main area that is not reserved. 0 asks for the one that mkfs.f2fs would choose. */
  overprovision?: number;
}

/**
 * In a full volume, a section is only `percent` garbage, so it takes `100 / percent` of them to free one. The reserve,
 * in sections, is twice that, for data and nodes, plus the logs' own.
 */
const reserveAt = (percent: number): number => 2 * (100 / percent + 1) + LOGS;

/** The numbers that `-o` gives in mkfs.f2fs 1.15. */
function overprovisionByPercent(
  { mainSegments, segmentsPerSection }: Pick<Superblock, 'mainSegments' | 'segmentsPerSection'>,
  percent: number,
  reserved = Math.floor(reserveAt(percent) * segmentsPerSection),
): { reserved: number; total: number } {
  return { reserved, total: reserved + Math.floor((Math.max(0, mainSegments - reserved) * percent) / 100) };
}

/** What mkfs.f2fs 1.15 chooses without `-o`: of the percentages that it tries, the one that leaves files the most room. */
function roomiestPercent({
  mainSegments,
  segmentsPerSection,
}: Pick<Superblock, 'mainSegments' | 'segmentsPerSection'>): number {
  const { step, first, last } = mainSegments < LARGE_MAIN ? TRIED_PERCENTS.small : TRIED_PERCENTS.large;
  const roomAt = (percent: number): number =>
    (mainSegments - reserveAt(percent) * segmentsPerSection) * (1 - percent / 100);
  let best = first;
  for (let percent = first; percent <= last; percent += step)
    if (roomAt(percent) > roomAt(best)) best = percent;
  return best;
}

/**
 * The overprovision: the segments that files cannot fill. `reserved` of them are kept free for garbage collection.
 * A large volume gets more, since emptier sections are cheaper to collect.
 */
export function overprovisionFor(
  sb: Pick<Superblock, 'features' | 'mainSegments' | 'segmentsPerSection'>,
  chosen: ChosenProvisioning = {},
): {
  reserved: number;
  total: number;
} {
  if (has(sb, 'ro')) return { reserved: 0, total: 0 };
  if (chosen.overprovision !== undefined)
    return overprovisionByPercent(sb, chosen.overprovision || roomiestPercent(sb), chosen.reservedSegments);
  const sections = sb.mainSegments / sb.segmentsPerSection;
  const extra = sections < LARGE_MAIN ? 0 : Math.floor(Math.sqrt(sections));
  const reserved = MIN_RESERVED_SECTIONS + extra;
  const usual = reserved + LOGS + extra;
  const total = sections >= TINY_MAIN ? Math.min(usual, Math.floor(sections) - 1) : usual;
  // If only one number is chosen, the other keeps its usual distance, so that the logs have their room.
  const distance = (total - reserved) * sb.segmentsPerSection;
  const usualReserve = reserved * sb.segmentsPerSection;
  const { overprovisionSegments = Number.POSITIVE_INFINITY } = chosen;
  const reserve =
    chosen.reservedSegments ?? Math.max(1, Math.min(usualReserve, overprovisionSegments - distance));
  return { reserved: reserve, total: chosen.overprovisionSegments ?? reserve + distance };
}

export function provisioningFor(sb: Superblock, chosen?: ChosenProvisioning): Provisioning {
  const { reserved, total } = overprovisionFor(sb, chosen);
  return {
    userBlocks: Math.max(0, sb.mainSegments - total) * SEGMENT,
    reservedSegments: reserved,
    overprovisionSegments: total,
  };
}

/** Whether Linux would mount a checkpoint with these numbers. */
export function isPossibleProvisioning(
  sb: Superblock,
  { userBlocks, reservedSegments, overprovisionSegments }: Provisioning,
): boolean {
  const isReadOnly = has(sb, 'ro');
  return (
    userBlocks > 0 &&
    userBlocks < (sb.mainSegments + Number(isReadOnly)) * SEGMENT &&
    reservedSegments < sb.mainSegments &&
    (isReadOnly || (reservedSegments > 0 && overprovisionSegments > 0))
  );
}

export const lacksReserve = (sb: Superblock, chosen?: ChosenProvisioning): boolean =>
  !has(sb, 'ro') &&
  overprovisionFor(sb, chosen).total < (MIN_RESERVED_SECTIONS + LOGS) * sb.segmentsPerSection;

/** The superblock's fields for a device of this many blocks. `mainSegments` is not positive if it is too small. */
export function areasFor(
  blockCount: number,
  blockSize: number,
  isReadOnly: boolean,
  { segmentsPerSection, sectionsPerZone } = { segmentsPerSection: 1, sectionsPerZone: 1 },
  // For a volume that is resized: how many node ids its NAT needs, and where its first segment stays.
  { leastNids = 0, start = segmentsPerSection * sectionsPerZone * SEGMENT } = {},
): Partial<Superblock> & { mainSegments: number } {
  const segmentsFor = (entries: number, perBlock: number): number =>
    Math.max(1, Math.ceil(entries / Math.floor(perBlock) / SEGMENT));
  // By default the superblocks have the first zone to themselves. The main area is whole zones.
  const zone = segmentsPerSection * sectionsPerZone;
  const segmentCount = alignDown(Math.floor((blockCount - start) / SEGMENT), zone);
  const sitSegments = 2 * segmentsFor(segmentCount, blockSize / SIT_ENTRY.size);
  // Both version bitmaps share the checkpoint block, unless the SIT's needs blocks of its own.
  const room = blockSize - WORD.size - CHECKPOINT.size;
  let checkpointPayload =
    bitmapSize(sitSegments) > room - NAT_BITMAP_STEP ? Math.ceil(bitmapSize(sitSegments) / blockSize) : 0;
  const natRoom = Math.floor(
    (room - (checkpointPayload > 0 ? 0 : bitmapSize(sitSegments))) / NAT_BITMAP_STEP,
  );
  const natPairsFor = (nids: number): number => segmentsFor(nids, blockSize / NAT_ENTRY.size);
  const natSegments =
    2 * Math.max(Math.min(natRoom, natPairsFor(segmentCount * SEGMENT)), natPairsFor(leastNids));
  // A larger NAT takes the large bitmap, which runs on into the payload with the SIT's after it.
  if (natSegments > 2 * natRoom)
    checkpointPayload = Math.ceil((bitmapSize(natSegments) + bitmapSize(sitSegments) - room) / blockSize);
  const beforeSsa = 2 + sitSegments + natSegments;
  const ssaSegments = alignUp(beforeSsa + (isReadOnly ? 0 : segmentsFor(segmentCount, 1)), zone) - beforeSsa;
  const mainSegments = segmentCount - beforeSsa - ssaSegments;
  const sitAt = start + 2 * SEGMENT;
  const natAt = sitAt + sitSegments * SEGMENT;
  const ssaAt = natAt + natSegments * SEGMENT;
  return {
    blockCount,
    segmentCount,
    checkpointSegments: 2,
    sitSegments,
    natSegments,
    ssaSegments,
    mainSegments,
    checkpointPayload,
    segmentZeroAt: start,
    checkpointAt: start,
    sitAt,
    natAt,
    ssaAt,
    mainAt: ssaAt + ssaSegments * SEGMENT,
    sectionCount: mainSegments / segmentsPerSection,
    segmentsPerSection,
    sectionsPerZone,
  };
}
