import type { ImageFile } from '../host/image/open.js';
import { Medium } from '../mtd/medium.js';
import { Overlay } from '../mtd/overlay.js';
import { sliceSource } from '../mtd/store.js';
import type { Volume } from '../vfs/volume.js';
import type { Located, OpenOptions } from './detect.js';

/** A file system in an image file. Changes to it stay in `overlay`. */
export interface MountedImage {
  file: ImageFile;
  located: Located;
  overlay: Overlay;
  medium: Medium;
  volume: Volume;
}

export function mountLocated(file: ImageFile, located: Located, options: OpenOptions): MountedImage {
  const overlay = new Overlay(sliceSource(file.source, located.offset, located.size));
  const medium = new Medium(overlay);
  const volume = located.mount(medium, { replay: options.replay ?? true });
  return { file, located, overlay, medium, volume };
}
