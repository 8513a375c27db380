import type { Batcher } from '../../../codecs/compression/batch.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import type { Volume } from '../../../vfs/contract/volume.js';
import type { Mounted } from './mount.js';
import type { Reader } from './read.js';

/** What the checker and the editor need of the volume that calls them. */
export interface MountedVolume extends Volume {
  readonly mounted: Mounted;
  readonly reader: Reader;
  readonly batch: Batcher;
  check(): Finding[];
}
