// Opening, from the outside in: the file's wrappers, the partition where a file system lies, and its mount.

import type { Disk } from '../../mtd/chip/disk.js';
import { Partition } from '../../mtd/partition/partition.js';
import { mountOn } from '../../vfs/contract/format.js';
import type { Volume } from '../../vfs/contract/volume.js';
import type { Platform } from '../platform.js';
import { type OnProgress, watchSource } from '../progress.js';
import type { Finding } from '../reports.js';
import { type ArchiveUse, archiveHandling } from './archive-wrapper.js';
import type { Located, OpenOptions } from './detect.js';
import { type ImageFile, type Input, openImageFile } from './image-file.js';
import { keysIn, refuseWrongKeys, requireDecryption } from './keys.js';
import { mindingWrappers, withGapAdvice } from './missing-blocks.js';
import { devicesIn, requireMountOptions, settingsIn } from './mount-options.js';
import { locateOne, type Selection } from './select.js';

/** A partition, and the file that it is put back into. */
export interface FilePartition {
  file: ImageFile;
  partition: Partition;
}

export interface MountedImage extends FilePartition {
  platform: Platform;
  located: Located;
  volume: Volume;
  /** By the option that names it, each further device, such as an external journal. */
  devices: ReadonlyMap<string, FilePartition>;
  /** What it was opened with. */
  openOptions?: OpenOptions<Input>;
  onProgress?: OnProgress;
  /** Told of what saving finds worth a warning. */
  onFinding?: (finding: Finding) => void;
  /** Closes all of the files. */
  close(): void;
}

/** The further devices as a plugin is handed them. */
export function disksOf(
  devices: MountedImage['devices'],
  view = (partition: Partition): Partition => partition,
): Record<string, Disk> {
  return Object.fromEntries(Array.from(devices, ([name, { partition }]) => [name, view(partition).asDisk()]));
}

export function closeDevices(devices: MountedImage['devices']): void {
  for (const { file } of devices.values()) file.close();
}

/** If this fails, `file` stays open. */
export async function mountLocated(
  platform: Platform,
  file: ImageFile,
  located: Located,
  options: OpenOptions<Input>,
): Promise<MountedImage> {
  requireMountOptions(options, located.format, located.volume?.ubi.format);
  await located.prepare?.();
  const devices = new Map<string, FilePartition>();
  try {
    for (const [name, input] of Object.entries(devicesIn(options))) {
      const device = await openImageFile(platform, input);
      devices.set(name, { file: device, partition: new Partition(device.source, device.scratch) });
    }
    const partition = new Partition(file.source, file.scratch, located);
    const { replay = true, onProgress } = options;
    const settings = settingsIn(options, 'replay');
    const keys = keysIn(options);
    const how = { replay, settings, keys, disks: disksOf(devices), batch: platform.batcher() };
    const mounted = platform.interruptible(() => mountOn(partition.medium, located, how));
    if (keys.length > 0) refuseWrongKeys(mounted);
    const volume = mindingWrappers(mounted, { located, partition }, file.wrappers);
    const close = (): void => {
      file.close();
      closeDevices(devices);
    };
    return { platform, file, partition, located, volume, devices, openOptions: options, onProgress, close };
  } catch (error) {
    closeDevices(devices);
    throw withGapAdvice(error, file.wrappers);
  }
}

/** Opens a file whose reads tell of progress. */
export async function openWatched(
  platform: Platform,
  input: Input,
  onProgress?: OnProgress,
  use: ArchiveUse = {},
): Promise<ImageFile> {
  const file = await openImageFile(platform, input, archiveHandling(use));
  return { ...file, source: watchSource(file.source, onProgress) };
}

/** The one file system of a selection that has been made already. If this fails, `file` stays open. */
export function mountChosen(
  platform: Platform,
  file: ImageFile,
  options: OpenOptions<Input>,
  selection: Selection,
): Promise<MountedImage> {
  const located = locateOne(file.source, file.name, options, selection);
  requireDecryption(options, located.format);
  return mountLocated(platform, file, located, options);
}

/** The one file system in an image. */
export async function mountImage(
  platform: Platform,
  input: Input,
  options: OpenOptions<Input>,
): Promise<MountedImage> {
  const file = await openWatched(platform, input, options.onProgress, options);
  try {
    const located = platform.interruptible(() => locateOne(file.source, file.name, options));
    requireDecryption(options, located.format);
    return await mountLocated(platform, file, located, options);
  } catch (error) {
    file.close();
    throw error;
  }
}
