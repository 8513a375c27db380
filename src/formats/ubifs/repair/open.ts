// Opens a volume that may have lost its masters or the root of its index.
import type { LebDevice } from '../../../mtd/ubi/leb-device.js';
import type { Problem } from '../../shared/problem.js';
import { Survivors } from '../history/survivors.js';
import { Filesystem } from '../read/filesystem.js';
import { IndexLost, type Mounted, mount } from '../read/mount.js';
import { Tnc } from '../read/tnc.js';
import { Rescue } from './rescue.js';

/** Has either `mounted` or `rescue`. */
export interface Opened {
  fs: Filesystem;
  mounted?: Mounted;
  rescue?: Rescue;
  problems: Problem[];
}

export function mountOrRescue(device: LebDevice, replay: boolean): Opened {
  try {
    const mounted = mount(device, replay);
    return { fs: mounted.fs, mounted, problems: mounted.problems };
  } catch (error) {
    if (!(error instanceof IndexLost)) throw error;
    const { reader, message: reason } = error;
    const rescue = new Rescue(new Survivors(reader, []));
    const fs = new Filesystem(reader, new Tnc(reader));
    for (const leaf of rescue.leaves)
      fs.tnc.put(leaf.key, leaf.place, 'name' in leaf ? leaf.name : undefined);
    for (const [inum, size] of rescue.sizes) fs.recoveredSizes.set(inum, size);
    const message = `${reason}. The files were found by scanning instead: some may be missing, and deleted files or old data may have come back; fsck --repair says which`;
    return { fs, rescue, problems: [...error.problems, { code: 'index-lost', message }] };
  }
}
