// What the parts of the editor need from the volume and from the editor itself.
import type { ByteString } from '../../../base/names.js';
import type { Editor, EditorOptions } from '../../../vfs/contract/editor.js';
import type { Xattrs } from '../../../vfs/contract/inode.js';
import type { Volume } from '../../../vfs/contract/volume.js';
import type { Mounted } from '../read/mount.js';
import type { Filesystem } from '../tree/filesystem.js';
import type { Logs } from './logs.js';

export interface EditedVolume extends Volume {
  readonly mounted: Mounted;
  xattrs(ino: number): Xattrs;
}

export interface EditContext extends Editor {
  readonly volume: EditedVolume;
  readonly fs: Filesystem;
  readonly logs: Logs;
  readonly options: EditorOptions;
  setXattr(ino: number, name: ByteString, value: Uint8Array): void;
}
