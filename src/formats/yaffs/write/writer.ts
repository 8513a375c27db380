import type { MountedVolume } from '../read/mounted.js';
import type { Collector } from './gc/collector.js';
import type { Space } from './gc/space.js';
import type { Log } from './log.js';
import type { NameWriter } from './names.js';
import type { Records } from './records.js';

/** The parts of an editor that recovery, repair and scrubbing work with. */
export interface Writer {
  readonly volume: MountedVolume;
  readonly log: Log;
  readonly records: Records;
  readonly collector: Collector;
  readonly space: Space;
  readonly names: NameWriter;
}
