import type { NorFlash } from '../../../mtd/chip/nor.js';
import type { Volume } from '../../../vfs/contract/volume.js';
import type { Geometry } from '../structures/geometry.js';
import type { Model } from './model.js';
import type { Ring } from './ring.js';
import type { Scanner } from './scan.js';

/** All that a mount knows. The writer keeps it in step with the flash. */
export interface Mounted {
  flash: NorFlash;
  geometry: Geometry;
  scanner: Scanner;
  ring: Ring;
  model: Model;
}

export interface MountedVolume extends Volume {
  readonly mounted: Mounted;
}
