import { FlashfsError } from '../../base/errors.js';
import { Disk, SECTOR_SIZE } from '../../mtd/chip/disk.js';
import { Medium } from '../../mtd/store/medium.js';
import { Overlay } from '../../mtd/store/overlay.js';
import { sliceSource } from '../../mtd/store/source.js';
import { interruptible } from '../../node/process/interrupt.js';
import { threadedBatcher } from '../../node/threads/batcher.js';
import { mountOn } from '../../vfs/contract/format.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { requireMountOptions } from '../options.js';
import { type OnProgress, watchSource } from '../progress.js';
import { type Located, locateOne, type OpenOptions } from './detect.js';
import { type ImageFile, type ImageInput, openImageFile } from './image-file.js';

/** A device in a file. Changes to it stay in `overlay`. */
export interface Attached {
  file: ImageFile;
  overlay: Overlay;
  medium: Medium;
}

export interface MountedImage extends Attached {
  onProgress?: OnProgress;
  located: Located;
  volume: Volume;
  journal?: Attached;
  /** Closes the files. */
  close(): void;
}

function attach(file: ImageFile, offset = 0, size = file.source.size): Attached {
  const overlay = new Overlay(sliceSource(file.source, offset, size), file.scratch);
  return { file, overlay, medium: new Medium(overlay) };
}

/** The whole of a medium as a disk, for a plugin to set its own block size on. */
export function diskOn(medium: Medium): Disk {
  return new Disk(medium, SECTOR_SIZE, Math.floor(medium.store.size / SECTOR_SIZE));
}

export async function mountLocated(
  file: ImageFile,
  located: Located,
  options: OpenOptions,
): Promise<MountedImage> {
  const { replay = true, until } = options;
  requireMountOptions(options, located.format);
  if (!replay && until !== undefined)
    throw new FlashfsError('usage', '--until and --no-replay exclude each other');
  await located.prepare?.();
  const journal = options.journal === undefined ? undefined : attach(await openImageFile(options.journal));
  const close = (): void => {
    for (const each of [file, journal?.file]) each?.close();
  };
  try {
    const image = attach(file, located.offset, located.size);
    const disks = { journal: journal && diskOn(journal.medium) };
    const how = { replay, settings: { until }, disks, batch: threadedBatcher() };
    const volume = interruptible(() => mountOn(image.medium, located, how));
    return { ...image, located, volume, journal, close, onProgress: options.onProgress };
  } catch (error) {
    journal?.file.close();
    throw error;
  }
}

export async function openWatched(input: ImageInput, options: OpenOptions): Promise<ImageFile> {
  const file = await openImageFile(input);
  return { ...file, source: watchSource(file.source, options.onProgress) };
}

/** The one file system in an image. */
export async function mountImage(input: ImageInput, options: OpenOptions): Promise<MountedImage> {
  const file = await openWatched(input, options);
  try {
    return await mountLocated(
      file,
      interruptible(() => locateOne(file.source, file.name, options)),
      options,
    );
  } catch (error) {
    file.close();
    throw error;
  }
}
