import { KIB, MIB } from '../../base/numbers.js';
import type { NandFlash } from '../../mtd/chip/nand.js';
import type { NorFlash } from '../../mtd/chip/nor.js';
import type { Format, Found } from '../../vfs/contract/format.js';
import { OPTIONS } from '../../vfs/contract/options.js';
import { DUMP_LEGEND } from './inspect/legend.js';
import { LIMITS } from './layout.js';
import { probe } from './probe/find.js';
import { mount } from './read/mount.js';
import { COMPRESSOR_NAMES } from './structures/compression.js';
import { deviceOf } from './structures/geometry.js';
import { Jffs2Volume } from './volume.js';
import { build } from './write/build/build.js';
import { BUILD_OPTIONS } from './write/build/options.js';
import { GC_POLICIES } from './write/gc/lists.js';

export const jffs2: Format = {
  name: 'jffs2',
  description: 'JFFS2 on NOR or NAND flash',
  limits: LIMITS,
  get dumpLegend() {
    return DUMP_LEGEND;
  },
  get options() {
    return [
      OPTIONS.size,
      OPTIONS.endian,
      OPTIONS.eraseSize,
      OPTIONS.nand,
      OPTIONS.pageSize,
      OPTIONS.oobSize,
      OPTIONS.ecc,
      OPTIONS.dataEcc,
      OPTIONS.dataEccOffset,
      OPTIONS.badBlocks,
      { ...OPTIONS.compression, words: [...COMPRESSOR_NAMES, 'none'] },
      OPTIONS.summary,
      ...BUILD_OPTIONS,
    ];
  },
  get gcPolicies() {
    return GC_POLICIES;
  },
  trialDevices: {
    nor: { size: MIB, eraseSize: 64 * KIB },
    'nor with summaries': {
      size: 256 * KIB,
      eraseSize: 4 * KIB,
      summary: true,
      endian: 'big',
      compression: ['lzo'],
    },
    nand: { size: 384 * KIB, eraseSize: 16 * KIB, pageSize: 512, oobSize: 16, badBlocks: [2] },
    'nand with summaries': {
      size: 512 * KIB,
      eraseSize: 32 * KIB,
      pageSize: 2 * KIB,
      oobSize: 64,
      summary: true,
    },
  },
  find(source, search): Found<NorFlash | NandFlash> | undefined {
    const probed = probe(source, search);
    if (!probed) return undefined;
    const { geometry, ...place } = probed;
    return {
      ...place,
      device: deviceOf(geometry),
      mount: (flash, { batch }) => new Jffs2Volume(mount(flash, geometry), batch),
    };
  },
  build: (...job) => build(...job),
};
