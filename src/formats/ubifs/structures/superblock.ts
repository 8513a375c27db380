// The superblock, and the sizes and areas that follow from it.

import { copyOf } from '../../../base/bytes.js';
import { corrupt, FlashfsError } from '../../../base/errors.js';
import { alignUp, hex, isPowerOfTwo, MIB, sum } from '../../../base/numbers.js';
import type { ValuesOf } from '../../../codecs/structs/struct.js';
import { NANOSECONDS_PER_SECOND } from '../../../vfs/contract/times.js';
import {
  AUTH_HASHES,
  COMPRESSORS,
  DEFAULT_LSAVE_CNT,
  FORMAT_VERSION,
  HEADER,
  KEY_HASHES,
  type KeyHash,
  LE,
  LOG_LNUM,
  MAX_NODE_SIZE,
  MIN_FANOUT,
  MIN_LEB_SIZE,
  MIN_LEBS,
  MIN_WRITE_SIZE,
  NODE_ALIGNMENT,
  NODE_TYPE,
  REFERENCE,
  SUPERBLOCK,
  SUPERBLOCK_FLAG,
} from '../layout.js';
import { findNodeFault, indexNodeSize, newNode } from './node.js';

/** Beyond any real chip. They bound what a damaged superblock can make us allocate. */
export const MAX_LEB_SIZE: number = 16 * MIB;
export const MAX_LEB_COUNT: number = 2 ** 22;

export type SuperblockFields = ValuesOf<typeof SUPERBLOCK>;

export interface Superblock extends SuperblockFields {
  /** The first LEB of each area. The log starts at `LOG_LNUM`. */
  lptFirst: number;
  orphFirst: number;
  mainFirst: number;
  mainLebs: number;
  nameHash: KeyHash;
  /** Of the hash in each branch of an authenticated image; otherwise 0. */
  hashLen: number;
  /** Free and dirty space below this is too little for any node. */
  deadWatermark: number;
  /** From this much free and dirty space on, every node fits. */
  darkWatermark: number;
  /** The one on flash is destroyed, and this one has only what reading needs. */
  isInferred?: boolean;
}

export function hasFlag(sb: SuperblockFields, flag: keyof typeof SUPERBLOCK_FLAG): boolean {
  return (sb.flags & SUPERBLOCK_FLAG[flag]) !== 0;
}

/** Adds what follows from the fields. Call it again after changing one, such as `lebCnt`. */
export function completeSuperblock(fields: SuperblockFields): Superblock {
  const lptFirst = LOG_LNUM + fields.logLebs;
  const orphFirst = lptFirst + fields.lptLebs;
  const mainFirst = orphFirst + fields.orphLebs;
  return {
    ...fields,
    lptFirst,
    orphFirst,
    mainFirst,
    mainLebs: fields.lebCnt - mainFirst,
    nameHash: KEY_HASHES[fields.keyHash],
    hashLen: hasFlag(fields, 'authentication') ? (AUTH_HASHES[fields.hashAlgo]?.size ?? 0) : 0,
    deadWatermark: alignUp(MIN_WRITE_SIZE, fields.minIoSize),
    darkWatermark: alignUp(MAX_NODE_SIZE, fields.minIoSize),
  };
}

/** Gives the file system as many of its volume's `lebCount` LEBs as it may have. */
export function growSuperblock(sb: Superblock, lebCount: number): Superblock {
  sb.lebCnt = Math.max(sb.lebCnt, Math.min(sb.maxLebCnt, lebCount));
  sb.mainLebs = sb.lebCnt - sb.mainFirst;
  return sb;
}

/** The node has yet to be sealed. */
export function encodeSuperblock(fields: SuperblockFields): Uint8Array {
  const node = newNode(NODE_TYPE.superblock, SUPERBLOCK.size);
  SUPERBLOCK.write(node, LE, fields);
  return node;
}

/** The superblock at the start of `bytes`, if there is one whose CRC holds. Its fields are not validated. */
export function decodeSuperblock(bytes: Uint8Array): Superblock | undefined {
  if (findNodeFault(bytes) || HEADER.get('type', bytes, LE) !== NODE_TYPE.superblock) return undefined;
  const fields = SUPERBLOCK.read(bytes, LE);
  // mkfs.ubifs and Linux both raise a smaller unit to 8 bytes.
  const minIoSize = Math.max(fields.minIoSize, NODE_ALIGNMENT);
  return completeSuperblock({ ...fields, minIoSize, uuid: copyOf(fields.uuid) });
}

/** The error to give if the superblock does not tell enough to read the file system. */
export function whyUnreadable(sb: Superblock): FlashfsError | undefined {
  const unknownFlags = sb.flags & ~sum(Object.values(SUPERBLOCK_FLAG), (flag) => flag);
  const isTooNew = sb.fmtVersion > FORMAT_VERSION.newest && sb.roCompatVersion > 0;
  const unknown = firstThatHolds([
    [sb.fmtVersion < FORMAT_VERSION.oldest || isTooNew, `format version ${sb.fmtVersion}`],
    [unknownFlags !== 0, `the feature flags ${hex(unknownFlags >>> 0)}`],
    [sb.keyFmt !== 0, `key format ${sb.keyFmt}`],
    [sb.keyHash >= KEY_HASHES.length, `name hash ${sb.keyHash}`],
    [hasFlag(sb, 'authentication') && sb.hashLen === 0, `authentication with hash ${sb.hashAlgo}`],
  ]);
  if (unknown)
    return new FlashfsError('unsupported', `this UBIFS has ${unknown}, which flashfs does not know`);

  const { lebSize, minIoSize, fanout } = sb;
  const impossible = firstThatHolds([
    [!isPowerOfTwo(minIoSize), `an I/O unit of ${minIoSize} bytes`],
    [
      lebSize < MIN_LEB_SIZE || lebSize > MAX_LEB_SIZE || lebSize % minIoSize !== 0,
      `LEBs of ${lebSize} bytes`,
    ],
    [sb.lebCnt > MAX_LEB_COUNT, `${sb.lebCnt} LEBs`],
    [sb.maxLebCnt < sb.lebCnt, `${sb.lebCnt} LEBs of at most ${sb.maxLebCnt}`],
    [sb.logLebs < MIN_LEBS.log, `a log of ${sb.logLebs} LEBs`],
    [sb.lptLebs < MIN_LEBS.lpt, `an LPT of ${sb.lptLebs} LEBs`],
    [sb.orphLebs < MIN_LEBS.orphans, 'no orphan area'],
    [sb.mainLebs < 1, 'no main area'],
    [fanout < MIN_FANOUT || indexNodeSize(fanout, sb.hashLen) > lebSize, `a fanout of ${fanout}`],
  ]);
  return impossible ? corrupt(`the UBIFS superblock is impossible: it states ${impossible}`) : undefined;
}

/** Why Linux would refuse a superblock that we can read, if it would. `sb` has grown to its volume. */
export function findSuperblockFault(sb: Superblock): string | undefined {
  const mainBytes = sb.mainLebs * sb.lebSize;
  const budCount = Math.ceil(sb.maxBudBytes / sb.lebSize);
  const neededLogLebs = Math.ceil((budCount * alignUp(REFERENCE.size, sb.minIoSize)) / sb.lebSize) + 1;
  const isNewest = sb.fmtVersion >= FORMAT_VERSION.newest;
  return firstThatHolds([
    [sb.mainLebs < MIN_LEBS.main, `the main area has only ${sb.mainLebs} LEBs`],
    [sb.maxBudBytes < MIN_LEBS.buds * sb.lebSize, 'the journal is too small'],
    [sb.maxBudBytes > mainBytes, 'the journal is larger than the main area'],
    [sb.logLebs < neededLogLebs, 'the log is too small for the journal'],
    [sb.jheadCnt !== 1, `it states ${sb.jheadCnt} data heads`],
    [sb.lsaveCnt > Math.max(DEFAULT_LSAVE_CNT, sb.maxLebCnt - sb.mainFirst), 'the lsave table is too long'],
    [sb.defaultCompr >= COMPRESSORS.length, `compressor ${sb.defaultCompr} is unknown`],
    [sb.rpSize > mainBytes, 'the reserved pool is larger than the main area'],
    [sb.timeGran < 1 || sb.timeGran > NANOSECONDS_PER_SECOND, 'the granularity of times is impossible'],
    [isNewest && !hasFlag(sb, 'doubleHash'), 'format version 5 needs the double hash'],
    [!isNewest && hasFlag(sb, 'encryption'), 'encryption needs format version 5'],
  ]);
}

/** The text of the first rule whose condition is true. */
export function firstThatHolds(rules: readonly (readonly [boolean, string])[]): string | undefined {
  return rules.find(([holds]) => holds)?.[1];
}
