// Turns build options into a superblock, refusing what makes no sense.

import { FlashfsError } from '../../../base/errors.js';
import { encodeUtf8, encodeUtf16le, hasRawBytes } from '../../../base/names.js';
import type { FormatOptions } from '../../../vfs/contract/options.js';
import {
  BLOCK_SIZES,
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
import { type CompressionPlan, planCompression } from './compression.js';
import { planTuning, type Tuning, tuningFields } from './tuning.js';

export const BUILDABLE_FEATURES: readonly string[] = Object.keys(FEATURE).filter(
  (name) => !['blkzoned', 'atomic_write', 'device_alias'].includes(name),
);

const FORMAT_VERSION = { majorVersion: 1, minorVersion: 16 };

export interface Plan extends Tuning, CompressionPlan {
  blockSize: number;
  features: number;
  label: Uint8Array;
}

const usage = (message: string): FlashfsError => new FlashfsError('usage', message);

/** `given` are those of the options that the user chose, and not `--like`. */
export function planBuild(options: FormatOptions, given: FormatOptions): Plan {
  const { blockSize = BLOCK_SIZES[0], features = [], label = '', endian } = options;
  if (endian === 'big') throw usage('F2FS is always little-endian');
  if (!BLOCK_SIZES.includes(blockSize)) throw usage(`--block-size must be ${BLOCK_SIZES.join(' or ')}`);
  const unknown = features.find((name) => !BUILDABLE_FEATURES.includes(name));
  if (unknown !== undefined)
    throw usage(
      `F2FS cannot be built with the feature '${unknown}'; choose from ${BUILDABLE_FEATURES.join(', ')}`,
    );
  const compressing = planCompression(options, given, blockSize);
  const wanted = [...features, ...(compressing.compression ? ['compression'] : [])] as Feature[];
  if (wanted.some((name) => FEATURE[name] & NEEDS_EXTRA_ATTR)) wanted.push('extra_attr');
  if (wanted.includes('packed_ssa') && blockSize === BLOCK_SIZES[0])
    throw usage(`the feature 'packed_ssa' needs --block-size ${BLOCK_SIZES[1]}`);
  if (hasRawBytes(label)) throw usage('--label is not UTF-8, and F2FS stores its label as Unicode text');
  const name = encodeUtf16le(label);
  if (name.length >= SUPERBLOCK.fields.label.size) throw usage('--label is longer than 511 characters');
  const tuning = planTuning(options, given, blockSize);
  if (tuning.casefoldFlags.length > 0) wanted.push('casefold');
  return {
    ...tuning,
    ...compressing,
    blockSize,
    features: wanted.reduce((bits, feature) => bits | FEATURE[feature], 0),
    label: name,
  };
}

/** With a `model`, the areas lie where they do in that superblock. */
export function planSuperblock(
  plan: Plan,
  blockCount: number,
  uuid: Uint8Array,
  model?: Superblock,
): Superblock {
  const { blockSize, features, label } = plan;
  const areas = areasFor(blockCount, blockSize, has(plan, 'ro'), plan);
  if (model)
    for (const field of Object.keys(areas) as (keyof Superblock)[])
      Object.assign(areas, { [field]: model[field] });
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
    ...areas,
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
