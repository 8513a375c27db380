// The plugin. It finds one volume's contents: a bare image, or a volume of UBI that the engine shows as a run of bytes.

import { ERASED, indexOfBytes, isFilled } from '../../base/bytes.js';
import { MIB } from '../../base/numbers.js';
import { prepareZstd } from '../../codecs/compression/zstd.js';
import { prepareZstdEncoder } from '../../codecs/compression/zstd-encoder.js';
import { searchWindows } from '../../mtd/store/blank-space.js';
import { type ByteSource, peekAt } from '../../mtd/store/source.js';
import type { LebDevice, LebGeometry } from '../../mtd/ubi/leb-device.js';
import type { Format, Found, Search } from '../../vfs/contract/format.js';
import { DUMP_LEGEND } from './inspect/legend.js';
import { COMPRESSORS, HEADER, LE, LIMITS, MASTER, MASTER_LNUMS, NODE_TYPE, SUPERBLOCK } from './layout.js';
import { build, prepareBuild } from './mkfs/build.js';
import { BUILD_OPTIONS } from './mkfs/options.js';
import { correctSuperblock, DAMAGED_SUPERBLOCK, geometryByMasters } from './read/lost-superblock.js';
import { findNodeFault } from './structures/node.js';
import { MAGIC_BYTES } from './structures/scan.js';
import { decodeSuperblock, type Superblock, whyUnreadable } from './structures/superblock.js';
import { UbifsVolume } from './volume.js';

/** Each offset below `before` at which a node's header says that it is a superblock. */
function* superblockHeaders(source: ByteSource, before: number): Generator<number> {
  const end = Math.min(before, source.size);
  for (const base of searchWindows(source, 0, end)) {
    const length = Math.min(MIB, end - base);
    // The caller reads between the yields, which spoils a peeked window.
    const window = peekAt(source, base, length + HEADER.size - 1);
    const offsets: number[] = [];
    for (
      let at = indexOfBytes(window, MAGIC_BYTES);
      at >= 0;
      at = indexOfBytes(window, MAGIC_BYTES, at + 1)
    ) {
      const isWhole = at + HEADER.size <= window.length;
      if (isWhole && HEADER.get('type', window, LE, at) === NODE_TYPE.superblock) offsets.push(base + at);
    }
    yield* offsets;
  }
}

/** Inside UBI, or in a dump with OOB bytes, a superblock is whole but the LEBs do not follow it at their size. */
function isFollowedByMaster(source: ByteSource, offset: number, { lebSize }: Superblock): boolean {
  return MASTER_LNUMS.some((lnum) => {
    const node = source.read(offset + lnum * lebSize, MASTER.size);
    return !findNodeFault(node) && HEADER.get('type', node, LE) === NODE_TYPE.master;
  });
}

/** The dump of a whole volume may go on after the file system's last LEB, with erased ones that it can grow into. */
function sizeOf(
  source: ByteSource,
  offset: number,
  { lebSize, lebCnt }: Superblock,
  isBounded: boolean,
): number {
  const available = source.size - offset;
  const own = Math.min(available, lebCnt * lebSize);
  if (available % lebSize !== 0) return own;
  for (let at = offset + own; at < source.size && !isBounded; at += lebSize)
    if (!isFilled(peekAt(source, at, lebSize), ERASED)) return own;
  return available;
}

const mount: Found<LebDevice>['mount'] = (device, { replay, keys }) => new UbifsVolume(device, replay, keys);

function foundAt(
  source: ByteSource,
  offset: number,
  sb: Superblock | undefined,
  search: Search,
): Found<LebDevice> | undefined {
  if (!sb || (offset > 0 && !isFollowedByMaster(source, offset, sb))) return undefined;
  // A file system that we cannot read must not hide the others in the file, so `explain` says what is wrong with it.
  if (whyUnreadable(sb)) return undefined;
  const { lebSize, minIoSize } = sb;
  const size = sizeOf(source, offset, sb, offset === 0 && search.bounded === true);
  return {
    offset,
    size,
    device: {
      kind: 'leb',
      lebSize,
      writeSize: minIoSize,
      lebCount: Math.max(sb.lebCnt, Math.floor(size / lebSize)),
    },
    async prepare() {
      // Each block names its own compressor, whatever the superblock's default is.
      await prepareZstd();
      if (COMPRESSORS[sb.defaultCompr] === 'zstd') await prepareZstdEncoder();
    },
    mount,
  };
}

/** A UBIFS that fills `size` bytes, and whose LEBs are known by other means than its superblock. */
export function foundByGeometry(size: number, geometry: LebGeometry): Found<LebDevice> {
  return { offset: 0, size, device: { kind: 'leb', ...geometry }, prepare: prepareZstd, mount };
}

function foundWithDamagedSuperblock(source: ByteSource, search: Search): Found<LebDevice> | undefined {
  const geometry = geometryByMasters(source);
  if (!geometry) return undefined;
  const start = source.read(0, SUPERBLOCK.size);
  if (decodeSuperblock(start)) return undefined;
  const corrected = correctSuperblock(start);
  return corrected ? foundAt(source, 0, corrected, search) : foundByGeometry(source.size, geometry);
}

export const ubifs: Format = {
  name: 'ubifs',
  description: 'UBIFS, as the contents of one UBI volume',
  limits: LIMITS,
  get dumpLegend() {
    return DUMP_LEGEND;
  },
  get options() {
    return BUILD_OPTIONS;
  },
  decrypts: true,
  gcPolicies: ['greedy'],
  trialDevices: { 'a bare volume': { pageSize: 512, lebSize: 15872, size: 56 * 15872 } },
  prepareBuild: (options) => prepareBuild(options),
  build: (...job) => build(...job),
  find(source, search) {
    const damaged = foundWithDamagedSuperblock(source, search);
    if (damaged) return damaged;
    for (const offset of superblockHeaders(source, Math.ceil(search.before))) {
      const found = foundAt(source, offset, decodeSuperblock(source.read(offset, SUPERBLOCK.size)), search);
      if (found) return found;
    }
    return undefined;
  },
  explain(source) {
    const start = source.read(0, SUPERBLOCK.size);
    if (indexOfBytes(start, MAGIC_BYTES) !== 0) return undefined;
    const sb = decodeSuperblock(start);
    return sb ? whyUnreadable(sb)?.message : DAMAGED_SUPERBLOCK;
  },
};
