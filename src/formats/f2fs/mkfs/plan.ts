// Turns build options into a superblock, refusing what makes no sense.

import { FlashfsError } from '../../../base/errors.js';
import { encodeUtf8, encodeUtf16le, hasRawBytes } from '../../../base/names.js';
import type { FormatOptions } from '../../../vfs/contract/options.js';
import {
  ALGORITHMS,
  BLOCK_SIZES,
  CLUSTER_LOG,
  ENCODING,
  FEATURE,
  type Feature,
  INO,
  LE,
  MAGIC,
  NEEDS_EXTRA_ATTR,
  SEGMENT,
  SUPERBLOCK,
} from '../layout.js';
import { areasFor } from '../structures/geometry.js';
import { has, parseSuperblock, type Superblock, superblockChecksum } from '../structures/superblock.js';
import type { Compression } from '../write/create.js';
import { planTuning, type Tuning, tuningFields } from './tuning.js';

export const BUILDABLE_FEATURES: readonly string[] = Object.keys(FEATURE).filter(
  (name) => !['blkzoned', 'atomic_write', 'device_alias'].includes(name),
);
export const BUILDABLE_ALGORITHMS: readonly string[] = ['lz4', 'lzo', 'lzo-rle'];

const FORMAT_VERSION = { majorVersion: 1, minorVersion: 16 };

export interface Plan extends Tuning {
  blockSize: number;
  features: number;
  compression?: Compression;
  label: Uint8Array;
}

const usage = (message: string): FlashfsError => new FlashfsError('usage', message);

export function planBuild({
  blockSize = BLOCK_SIZES[0],
  features = [],
  compression = [],
  label = '',
  endian,
  ...others
}: FormatOptions): Plan {
  if (endian === 'big') throw usage('F2FS is always little-endian');
  if (!BLOCK_SIZES.includes(blockSize)) throw usage(`--block-size must be ${BLOCK_SIZES.join(' or ')}`);
  const unknown = features.find((name) => !BUILDABLE_FEATURES.includes(name));
  if (unknown !== undefined)
    throw usage(
      `F2FS cannot be built with the feature '${unknown}'; choose from ${BUILDABLE_FEATURES.join(', ')}`,
    );
  const algorithms = compression.filter((name) => name !== 'none');
  if (algorithms.length > 1 || algorithms.some((name) => !BUILDABLE_ALGORITHMS.includes(name))) {
    throw usage(`F2FS takes one compression of ${BUILDABLE_ALGORITHMS.join(', ')}, or none`);
  }
  const wanted = [...features, ...(algorithms.length > 0 ? ['compression'] : [])] as Feature[];
  if (wanted.some((name) => FEATURE[name] & NEEDS_EXTRA_ATTR)) wanted.push('extra_attr');
  if (wanted.includes('packed_ssa') && blockSize === BLOCK_SIZES[0])
    throw usage(`the feature 'packed_ssa' needs --block-size ${BLOCK_SIZES[1]}`);
  if (hasRawBytes(label)) throw usage('--label is not UTF-8, and F2FS stores its label as Unicode text');
  const name = encodeUtf16le(label);
  if (name.length >= SUPERBLOCK.fields.label.size) throw usage('--label is longer than 511 characters');
  const tuning = planTuning(others, blockSize);
  if (tuning.casefoldFlags.length > 0) wanted.push('casefold');
  return {
    ...tuning,
    blockSize,
    features: wanted.reduce((bits, feature) => bits | FEATURE[feature], 0),
    compression:
      algorithms.length > 0
        ? { algorithm: ALGORITHMS.indexOf(algorithms[0]), logClusterSize: CLUSTER_LOG.least }
        : undefined,
    label: name,
  };
}

export function planSuperblock(plan: Plan, blockCount: number, uuid: Uint8Array): Superblock {
  const { blockSize, features, label } = plan;
  const quotaInos = has(plan, 'quota') && {
    userQuotaIno: INO.root + 1,
    groupQuotaIno: INO.root + 2,
    projectQuotaIno: has(plan, 'project_quota') ? INO.root + 3 : 0,
  };
  const version = encodeUtf8('flashfs');
  const bytes = SUPERBLOCK.encode(LE, {
    magic: MAGIC,
    ...FORMAT_VERSION,
    version,
    firstVersion: version,
    uuid,
    label,
    features,
    ...quotaInos,
    logBlockSize: Math.log2(blockSize),
    logBlocksPerSegment: Math.log2(SEGMENT),
    ...areasFor(blockCount, blockSize, has(plan, 'ro'), plan),
    rootIno: INO.root,
    nodeIno: INO.node,
    metaIno: INO.meta,
    ...tuningFields(plan, blockSize),
    encoding: has(plan, 'casefold') ? ENCODING.utf8 : 0,
    checksumOffset: has(plan, 'sb_checksum') ? SUPERBLOCK.offsetOf('checksum') : 0,
  });
  if (has(plan, 'sb_checksum')) SUPERBLOCK.set('checksum', bytes, LE, superblockChecksum(bytes));
  const sb = parseSuperblock(bytes);
  if (!sb) throw usage('--size is more than F2FS can address');
  return sb;
}
