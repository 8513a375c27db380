import type { Format } from '../../vfs/format.js';
import { OPTIONS } from '../../vfs/options.js';
import { LIMITS } from './layout.js';
import { mount } from './mount.js';
import { probe } from './probe/find.js';
import { Jffs2Volume } from './volume.js';
import { build } from './write/build.js';

export const jffs2: Format = {
  name: 'jffs2',
  description: 'JFFS2 on NOR or NAND flash',
  limits: LIMITS,
  options: [
    OPTIONS.size,
    OPTIONS.endian,
    OPTIONS.eraseSize,
    OPTIONS.nand,
    OPTIONS.pageSize,
    OPTIONS.oobSize,
    OPTIONS.badBlocks,
    OPTIONS.compression,
    OPTIONS.summary,
  ],
  find(source, search) {
    const probed = probe(source, search);
    if (!probed) return undefined;
    const { shape, ...place } = probed;
    return { ...place, mount: (medium) => new Jffs2Volume(mount(medium, shape)) };
  },
  build,
};
