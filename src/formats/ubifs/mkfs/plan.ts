// From the options to a superblock: the sizes of the areas, and the checks that Linux will make of them.

import { FlashfsError } from '../../../base/errors.js';
import { alignUp, isPowerOfTwo, KIB, MAX_U16, MAX_U32, MIB } from '../../../base/numbers.js';
import type { Report } from '../../../vfs/contract/finding.js';
import { flagOf } from '../../../vfs/contract/options.js';
import { NANOSECONDS_PER_SECOND } from '../../../vfs/contract/times.js';
import {
  BRANCH,
  COMMIT_START,
  COMPRESSORS,
  type Compressor,
  DEFAULT_LSAVE_CNT,
  FORMAT_VERSION,
  HEAD_COUNT,
  INDEX,
  KEY_HASHES,
  LOG_LNUM,
  MIN_FANOUT,
  MIN_LEB_SIZE,
  MIN_LEBS,
  NODE_ALIGNMENT,
  REFERENCE,
  SUPERBLOCK_FLAG,
} from '../layout.js';
import { defaultLptArea } from '../lpt/geometry.js';
import {
  completeSuperblock,
  MAX_LEB_COUNT,
  MAX_LEB_SIZE,
  type Superblock,
} from '../structures/superblock.js';
import type { BuildOptions } from './options.js';

const DEFAULT_PAGE_SIZE = 2 * KIB;
/** The usual erase blocks: on NOR, on NAND with small pages, and on other NAND. */
const USUAL_BLOCK = { norBytes: 128 * KIB, smallPages: 32, largePages: 64 };
const SMALL_PAGE_SIZE = 512;
/** UBI's two headers take a page each, and on NOR this many bytes each. */
const NOR_HEADER_SIZE = 64;
export const DEFAULT_FANOUT = 8;
/** The default journal takes an eighth of the main area, within these bounds. */
const JOURNAL = { share: 1 / 8, leastLebs: 4, mostBytes: 8 * MIB };
const SPARE_LOG_LEBS = 2;

export interface LebShape {
  lebSize: number;
  minIoSize: number;
}

/** All that a build has settled before it knows how many LEBs there are. */
export interface Settings extends LebShape {
  options: BuildOptions;
  compressor: Compressor;
  uuid: Uint8Array;
}

function requireRange(name: string, value: number | undefined, least: number, most: number): void {
  if (value !== undefined && (value < least || value > most))
    throw new FlashfsError('usage', `${flagOf(name)} is ${value}; it must be from ${least} to ${most}`);
}

function usualLebSize(pageSize: number): number {
  if (pageSize < SMALL_PAGE_SIZE) return USUAL_BLOCK.norBytes - 2 * Math.max(pageSize, NOR_HEADER_SIZE);
  const pages = pageSize === SMALL_PAGE_SIZE ? USUAL_BLOCK.smallPages : USUAL_BLOCK.largePages;
  return (pages - 2) * pageSize;
}

/** A LEB that leaves more than two default pages of its erase block to UBI is from a chip with larger ones. */
function requireKnownPageSize({ pageSize, lebSize }: BuildOptions): void {
  if (pageSize !== undefined || !lebSize) return;
  const headers = 2 ** Math.ceil(Math.log2(lebSize)) - lebSize;
  if (headers > 2 * DEFAULT_PAGE_SIZE || lebSize % DEFAULT_PAGE_SIZE !== 0)
    throw new FlashfsError(
      'usage',
      `--leb-size ${lebSize} does not suit the default pages of 2 KiB; give --page-size`,
    );
}

/** The usual slip is to give the erase size for the LEB size. Erase sizes are powers of two, and UBI takes its headers off. */
export function warnOfLebSize({ lebSize, minIoSize }: LebShape, report: Report): void {
  if (!isPowerOfTwo(lebSize)) return;
  const likely = lebSize - 2 * Math.max(minIoSize, NOR_HEADER_SIZE);
  const advice = `UBI's headers leave ${likely} of such a block, or more with sub-pages, and Linux mounts only the exact size`;
  const message = `a LEB size of ${lebSize} looks like an erase size; ${advice}`;
  report({ code: 'unlikely-leb-size', severity: 'warning', message });
}

export function planLebs(options: BuildOptions): LebShape {
  requireKnownPageSize(options);
  const { pageSize = DEFAULT_PAGE_SIZE } = options;
  if (!isPowerOfTwo(pageSize))
    throw new FlashfsError('usage', `--page-size is ${pageSize}; it must be a power of two, or 1 for NOR`);
  const minIoSize = Math.max(pageSize, NODE_ALIGNMENT);
  const lebSize = options.lebSize ?? usualLebSize(pageSize);
  requireRange('lebSize', lebSize, MIN_LEB_SIZE, MAX_LEB_SIZE);
  if (lebSize % minIoSize !== 0)
    throw new FlashfsError('usage', `--leb-size is ${lebSize}; it must be a multiple of ${minIoSize}`);
  requireRange('maxLebCount', options.maxLebCount, MIN_LEBS.total, MAX_LEB_COUNT);
  requireRange(
    'fanout',
    options.fanout,
    MIN_FANOUT,
    Math.min(MAX_U16, Math.floor((lebSize - INDEX.size) / BRANCH.size)),
  );
  requireRange('journalSize', options.journalSize, MIN_LEBS.buds * lebSize, MAX_LEB_COUNT * lebSize);
  requireRange('reservedSize', options.reservedSize, 0, MAX_LEB_COUNT * lebSize);
  requireRange('orphanLebs', options.orphanLebs, MIN_LEBS.orphans, MAX_LEB_COUNT);
  requireRange('reservedUid', options.reservedUid, 0, MAX_U32);
  requireRange('reservedGid', options.reservedGid, 0, MAX_U32);
  return { lebSize, minIoSize };
}

export function defaultJournalSize(mainLebs: number, lebSize: number): number {
  const share = Math.floor(mainLebs * JOURNAL.share) * lebSize;
  return Math.max(JOURNAL.leastLebs * lebSize, Math.min(share, JOURNAL.mostBytes));
}

export function journalSizeFor({ options, lebSize }: Settings, lebCount: number): number {
  const { logLebs = MIN_LEBS.log, orphanLebs = MIN_LEBS.orphans } = options;
  const mainLebs = lebCount - LOG_LNUM - logLebs - MIN_LEBS.lpt - orphanLebs;
  return options.journalSize ?? defaultJournalSize(mainLebs, lebSize);
}

/** Room for a reference to each LEB of the journal and for the start of a commit, and one LEB that is kept free. */
function leastLogLebs({ lebSize, minIoSize }: LebShape, journalSize: number): number {
  const references = Math.ceil(journalSize / lebSize) * alignUp(REFERENCE.size, minIoSize);
  const commitStart = alignUp(COMMIT_START.size + HEAD_COUNT * REFERENCE.size, minIoSize);
  return Math.ceil((references + commitStart) / lebSize) + 1;
}

/** The superblock of a file system of `lebCnt` LEBs that can grow to `maxLebCnt`. Its main area may be too small. */
export function planSuperblock(settings: Settings, lebCnt: number, maxLebCnt: number): Superblock {
  const { options, lebSize, minIoSize } = settings;
  const maxBudBytes = journalSizeFor(settings, lebCnt);
  const leastLog = leastLogLebs(settings, maxBudBytes);
  requireRange('logLebs', options.logLebs, leastLog, MAX_LEB_COUNT);
  const { logLebs = leastLog + SPARE_LOG_LEBS, orphanLebs: orphLebs = MIN_LEBS.orphans } = options;
  const volume = { lebSize, minIoSize, maxLebCnt, lsaveCnt: DEFAULT_LSAVE_CNT };
  const lpt = defaultLptArea(volume, LOG_LNUM + logLebs + orphLebs);
  requireRange('lptLebs', options.lptLebs, lpt.lptLebs, MAX_LEB_COUNT);
  return completeSuperblock({
    ...volume,
    keyHash: KEY_HASHES.indexOf(options.keyHash ?? 'r5'),
    keyFmt: 0,
    flags:
      (lpt.bigLpt ? SUPERBLOCK_FLAG.bigLpt : 0) |
      (options.spaceFixup ? SUPERBLOCK_FLAG.spaceFixup : 0) |
      (options.doubleHash ? SUPERBLOCK_FLAG.doubleHash : 0),
    lebCnt,
    maxBudBytes,
    logLebs,
    lptLebs: options.lptLebs ?? lpt.lptLebs,
    orphLebs,
    jheadCnt: 1,
    fanout: options.fanout ?? DEFAULT_FANOUT,
    fmtVersion: options.doubleHash ? FORMAT_VERSION.newest : FORMAT_VERSION.usual,
    defaultCompr: COMPRESSORS.indexOf(settings.compressor),
    rpUid: options.reservedUid ?? 0,
    rpGid: options.reservedGid ?? 0,
    rpSize: options.reservedSize ?? 0,
    timeGran: NANOSECONDS_PER_SECOND,
    uuid: settings.uuid,
    roCompatVersion: 0,
    hashAlgo: 0,
  });
}

/** The fewest LEBs with which Linux mounts `sb`, when `usedLebs` of its main area are in use. */
export function leastLebCount(sb: Superblock, usedLebs: number): number {
  const forSettings = Math.ceil(Math.max(sb.maxBudBytes, sb.rpSize) / sb.lebSize);
  return sb.mainFirst + Math.max(usedLebs, MIN_LEBS.main, forSettings);
}
