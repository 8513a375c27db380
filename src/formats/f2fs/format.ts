import { indexOfBytes } from '../../base/bytes.js';
import { MIB } from '../../base/numbers.js';
import { prepareZstd } from '../../codecs/compression/zstd.js';
import type { Disk } from '../../mtd/chip/disk.js';
import { searchWindows } from '../../mtd/store/blank-space.js';
import type { ByteSource } from '../../mtd/store/source.js';
import type { Format, Found } from '../../vfs/contract/format.js';
import { OPTIONS } from '../../vfs/contract/options.js';
import { DUMP_LEGEND } from './inspect/legend.js';
import { ALGORITHMS, LE, LIMITS, MAGIC, SUPERBLOCK_AT, WORD } from './layout.js';
import { build, prepareBuild } from './mkfs/build.js';
import { COMPRESSION_OPTIONS } from './mkfs/compression.js';
import { BUILDABLE_FEATURES } from './mkfs/plan.js';
import { TUNING_OPTIONS } from './mkfs/tuning.js';
import { bestCopy, has, readSuperblocks, type Superblock } from './structures/superblock.js';
import { F2fsVolume } from './volume.js';
import { GC_POLICIES } from './write/collector.js';

/**
 * Finds a volume that starts before the offset `before`.
 *
 * At the start of the source, one valid superblock of the two is enough. Further in, we search for the magic number
 * and require both: a lone superblock might be the second copy of a volume, and the volume would then be placed one
 * block too late.
 */
function locate(
  source: ByteSource,
  before: number,
): { offset: number; sb: Superblock; isDoubtful: boolean } | undefined {
  const copies = readSuperblocks(source);
  const sb = bestCopy(copies);
  if (sb) return { offset: 0, sb, isDoubtful: copies.some((copy) => !copy) };
  const magic = WORD.encode(LE, { value: MAGIC });
  for (const base of searchWindows(source, 0, before > 1 ? before : 0)) {
    const window = source.read(base + SUPERBLOCK_AT, MIB + WORD.size);
    for (
      let at = indexOfBytes(window, magic);
      at >= 0 && base + at < before;
      at = indexOfBytes(window, magic, at + 1)
    ) {
      const [first, second] = readSuperblocks(source, base + at);
      if (first && second) return { offset: base + at, sb: first, isDoubtful: false };
    }
  }
  return undefined;
}

export const f2fs: Format = {
  name: 'f2fs',
  description: 'F2FS on flash behind a controller',
  limits: LIMITS,
  get dumpLegend() {
    return DUMP_LEGEND;
  },
  get options() {
    return [
      OPTIONS.size,
      OPTIONS.endian,
      OPTIONS.blockSize,
      { ...OPTIONS.compression, help: 'the compressor', words: [...ALGORITHMS, 'none'] },
      { ...OPTIONS.features, words: BUILDABLE_FEATURES },
      OPTIONS.label,
      OPTIONS.uuid,
      OPTIONS.androidSparse,
      ...COMPRESSION_OPTIONS,
      ...TUNING_OPTIONS,
    ];
  },
  decrypts: true,
  writesBlockMap: true,
  get gcPolicies() {
    return GC_POLICIES;
  },
  trialDevices: {
    'a plain volume': { size: 48 * MIB },
    'checksums and quotas': {
      size: 48 * MIB,
      features: ['inode_checksum', 'flexible_inline_xattr', 'quota', 'project_quota', 'sb_checksum'],
    },
  },
  readsFilesForSize: true,
  find(source, { before }): Found<Disk> | undefined {
    const found = locate(source, before);
    if (!found) return undefined;
    const { sb, ...place } = found;
    return {
      ...place,
      size: Math.min(sb.blockCount * sb.blockSize, source.size - place.offset),
      device: { kind: 'disk', blockSize: sb.blockSize, blockCount: sb.blockCount },
      prepare: has(sb, 'compression') ? prepareZstd : undefined,
      mount: (disk, { replay, keys }) => new F2fsVolume(disk, replay, keys),
    };
  },
  prepareBuild: (options) => prepareBuild(options),
  build: (...job) => build(...job),
};
