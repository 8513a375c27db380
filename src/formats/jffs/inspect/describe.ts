import { sum } from '../../../base/numbers.js';
import type { VolumeInfo } from '../../../vfs/contract/volume.js';
import type { Mounted } from '../read/mounted.js';
import { dirtyBytes } from '../read/space.js';
import { leastEraseSize } from '../structures/geometry.js';

export function describe(mounted: Mounted, needsReplay: boolean): VolumeInfo {
  const { flash, geometry, ring, model } = mounted;
  const { endian, eraseSize, eraseSizeSource } = geometry;
  const total = flash.storedSize;
  const dirty = dirtyBytes(mounted);
  const end = ring.head + ring.length;
  return {
    geometry: { endian, eraseSize },
    geometrySources: {
      endian: 'stored',
      eraseSize: eraseSizeSource === 'node sizes' ? 'inferred' : eraseSizeSource,
    },
    badBlocks: [],
    needsReplay,
    features: [],
    compression: [],
    space: { total, used: ring.length - dirty, dirty, free: total - ring.length },
    details: {
      eraseSizeSource,
      log: { head: ring.head, tail: end > total ? end - total : end },
      inodes: model.living().length,
      nodes: sum(ring.items, ({ kind }) => Number(kind === 'node')),
    },
    // Linux ignores nodes that are too large for its blocks, so an assumed size must not make them any larger.
    rebuild: { size: ring.isUnpadded ? undefined : total, endian, eraseSize: leastEraseSize(geometry) },
  };
}
