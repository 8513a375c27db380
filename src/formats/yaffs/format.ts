import { KIB, MIB } from '../../base/numbers.js';
import type { NandFlash } from '../../mtd/chip/nand.js';
import type { ByteSource } from '../../mtd/store/source.js';
import type { Format, Found, Search } from '../../vfs/contract/format.js';
import { OPTIONS } from '../../vfs/contract/options.js';
import { DUMP_LEGEND } from './inspect/legend.js';
import { LIMITS } from './layout.js';
import { explainHeaders, firstHeaders, probe } from './probe/find.js';
import { mount } from './read/mount.js';
import { hasToolSequence } from './read/mounted.js';
import { findWithoutOob } from './rescue/find.js';
import { deviceOf } from './structures/chip.js';
import type { Geometry } from './structures/geometry.js';
import type { SurveyedPages } from './structures/surveyed.js';
import { YaffsVolume } from './volume.js';
import { build } from './write/build/build.js';
import { YAFFS_OPTIONS } from './write/build/plan.js';
import { GC_POLICIES } from './write/gc/space.js';

const GEOMETRY_OPTIONS = [
  OPTIONS.size,
  OPTIONS.endian,
  OPTIONS.eraseSize,
  OPTIONS.nand,
  OPTIONS.pageSize,
  OPTIONS.oobSize,
  OPTIONS.ecc,
  OPTIONS.tagsOffset,
  OPTIONS.badBlocks,
];

function mountVolume(flash: NandFlash, geometry: Geometry, surveyed?: SurveyedPages): YaffsVolume {
  const mounted = mount(flash, geometry, surveyed);
  // A summary or checkpoint that an image tool wrote shows what the tool assumed, and not what the chip has.
  if (!geometry.isBlockSizeGiven && hasToolSequence(mounted)) geometry.knowsBlockSize = false;
  return new YaffsVolume(mounted);
}

function findWithTags(source: ByteSource, search: Search, version: 1 | 2): Found<NandFlash> | undefined {
  const probed = probe(source, search, version);
  if (!probed) return undefined;
  const { geometry, surveyed, ...place } = probed;
  const isBlockSizeGiven = search.hints.eraseSize !== undefined;
  return {
    ...place,
    device: deviceOf(geometry),
    mount: (flash) => mountVolume(flash, { ...geometry, isBlockSizeGiven }, surveyed),
  };
}

function common(version: 1 | 2): Pick<Format, 'dumpLegend' | 'limits' | 'gcPolicies' | 'build'> {
  return {
    limits: LIMITS[version],
    dumpLegend: DUMP_LEGEND,
    gcPolicies: GC_POLICIES,
    build: (...job) => build(version, ...job),
  };
}

export const yaffs2: Format = {
  name: 'yaffs2',
  description: 'YAFFS2 on NAND flash',
  options: [...GEOMETRY_OPTIONS, OPTIONS.inbandTags, OPTIONS.summary, ...Object.values(YAFFS_OPTIONS)],
  mountOptions: [
    {
      ...YAFFS_OPTIONS.checkpoint,
      stage: 'unmount',
      help: 'in YAFFS2: write a checkpoint; it becomes wrong if flashing skips a bad block',
    },
  ],
  trialDevices: {
    'tags in the OOB': { size: MIB, eraseSize: 32 * KIB, tagsOffset: 2, dataEcc: 'hamming', badBlocks: [3] },
    'inband tags': { size: 768 * KIB, eraseSize: 32 * KIB, inbandTags: true, summary: true },
    'a checkpoint': {
      size: 960 * KIB,
      eraseSize: 16 * KIB,
      pageSize: KIB,
      checkpoint: true,
      summary: true,
      endian: 'big',
      cpuEndian: 'little',
    },
  },
  explain: (source) => explainHeaders(source),
  ...common(2),
  find: (source, search) =>
    findWithTags(source, search, 2) ?? findWithoutOob(source, firstHeaders(source, search), search),
};

export const yaffs1: Format = {
  name: 'yaffs1',
  description: 'YAFFS1 on small-page NAND flash',
  options: [...GEOMETRY_OPTIONS, YAFFS_OPTIONS.cpuEndian, YAFFS_OPTIONS.dataEcc],
  trialDevices: { 'small pages': { size: 512 * KIB, badBlocks: [2] } },
  ...common(1),
  find: (source, search) => findWithTags(source, search, 1),
};
