// UBI in the registry, so that a search finds it as it finds a file system. What is mounted on it is UBI itself; the
// file systems in its volumes take its place when one is chosen (choose.ts).

import { fromBytes } from '../../base/names.js';
import { KIB, MIB } from '../../base/numbers.js';
import { ubifs } from '../../formats/ubifs/format.js';
import { LIMITS } from '../../formats/ubifs/layout.js';
import { strideOf } from '../../mtd/chip/page-layout.js';
import type { ByteSource } from '../../mtd/store/source.js';
import { findUbi } from '../../mtd/ubi/find/find.js';
import type { RawFlash } from '../../mtd/ubi/geometry.js';
import { EC_MAGIC_TEXT } from '../../mtd/ubi/layout.js';
import type { Format, Found, Search } from '../../vfs/contract/format.js';
import { build } from './build.js';
import { UbiLayer } from './layer.js';
import { DUMP_LEGEND } from './legend.js';
import { BUILD_OPTIONS } from './options.js';

/** Where UBI is said to start, its first blocks may be bad or erased. Its first header is sought this far behind. */
const LONGEST_LEAD = 16 * MIB;

function find(source: ByteSource, search: Search): Found<RawFlash> | undefined {
  const { before, atStart, named, nand } = search;
  // A controller may put a few bytes of its own before the data.
  const intoPage = nand ? strideOf(nand.layout) : 0;
  const reach = Math.ceil(before) + (atStart ? LONGEST_LEAD : intoPage);
  const found = findUbi(source, { ...search, before: reach, atStart: atStart && named });
  if (!found || found.offset >= before) return undefined;
  const { offset, size, geometry } = found;
  return { offset, size, device: geometry.flash, mount: (flash) => new UbiLayer(flash, found) };
}

export const ubi: Format = {
  name: 'ubi',
  description: 'UBI, with UBIFS or other contents in its volumes',
  limits: LIMITS,
  get dumpLegend() {
    return DUMP_LEGEND;
  },
  family: ubifs.name,
  get options() {
    return BUILD_OPTIONS;
  },
  gcPolicies: ubifs.gcPolicies,
  trialDevices: {
    NOR: { pageSize: 1, eraseSize: 16 * KIB, size: 64 * 16 * KIB },
    '512-byte pages': {
      pageSize: 512,
      subPageSize: 256,
      oobSize: 16,
      eraseSize: 16 * KIB,
      size: 72 * 16 * KIB,
    },
    '2 KiB pages': {
      pageSize: 2 * KIB,
      subPageSize: 512,
      oobSize: 64,
      eraseSize: 32 * KIB,
      size: 48 * 32 * KIB,
    },
  },
  prepareBuild: ubifs.prepareBuild,
  build: (...job) => build(...job),
  mountOptions: [
    {
      name: 'wearThreshold',
      kind: 'number',
      help: 'in UBI, move data once erase counts differ by this much; 4096 by default',
      stage: 'write',
    },
  ],
  find,
  explain(source) {
    if (fromBytes(source.read(0, EC_MAGIC_TEXT.length)) !== EC_MAGIC_TEXT) return undefined;
    return 'it starts as UBI does, but does not have two valid headers one erase block apart';
  },
};

export const isUbi = ({ format }: { format: Format }): boolean => format === ubi;
