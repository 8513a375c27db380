import { KIB } from '../../base/numbers.js';
import type { NorFlash } from '../../mtd/chip/nor.js';
import type { Format, Found } from '../../vfs/contract/format.js';
import { OPTIONS } from '../../vfs/contract/options.js';
import { DUMP_LEGEND } from './inspect/legend.js';
import { LIMITS } from './layout.js';
import { probe } from './probe/find.js';
import { mount } from './read/mount.js';
import { JffsVolume } from './volume.js';
import { build } from './write/build.js';

export const jffs: Format = {
  name: 'jffs',
  description: 'JFFS version 1 on NOR flash',
  limits: LIMITS,
  get dumpLegend() {
    return DUMP_LEGEND;
  },
  options: [OPTIONS.size, OPTIONS.endian, OPTIONS.eraseSize],
  gcPolicies: ['oldest'],
  // An empty image shows its erase size only by what divides its length.
  trialDevices: {
    nor: { size: 768 * KIB, eraseSize: 64 * KIB },
    'big-endian nor': { size: 336 * KIB, eraseSize: 16 * KIB, endian: 'big' },
  },
  find(source, search): Found<NorFlash> | undefined {
    const probed = probe(source, search);
    if (!probed) return undefined;
    const { geometry, ...place } = probed;
    return {
      ...place,
      device: { kind: 'nor', eraseSize: geometry.eraseSize },
      mount: (flash) => new JffsVolume(mount(flash, geometry)),
    };
  },
  build: (...job) => build(...job),
};
