import type { Editor, NameInDirectory } from '../../../../vfs/contract/editor.js';
import type { MountedVolume } from '../../read/mounted-volume.js';
import type { Inode } from '../../structures/inode.js';
import type { Appender } from '../appender.js';
import type { Space } from '../gc/space.js';

/** What replay and repair need of the editor that calls them. */
export interface RecoveryEditor extends Editor {
  readonly volume: MountedVolume;
  readonly space: Space;
  readonly deleter: Appender;
  now(): number;
  /** Points a name at an inode, or deletes it, and leaves the directory's time as `mctime`. */
  setName(
    place: NameInDirectory,
    inode: Inode | undefined,
    appender: Appender,
    options?: { mctime: number },
  ): void;
}
