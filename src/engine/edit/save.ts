// Saving goes from the inside out: the partition is put back into its image, and the image into its wrappers.
import { FlashfsError } from '../../base/errors.js';
import type { Range } from '../../base/numbers.js';
import type { ByteSource } from '../../mtd/store/source.js';
import { rewrap } from '../../mtd/wrappers/rewrap.js';
import type { Destination } from '../destination.js';
import type { FilePartition, MountedImage } from '../open/mounted-image.js';
import type { Platform } from '../platform.js';

/** `written` are spans of the partition that count as changed even if they are not. */
async function save(
  platform: Platform,
  { file, partition }: FilePartition,
  image: ByteSource,
  written: Range[],
  output: Destination,
): Promise<void> {
  const changed = [...partition.overlay.changes(), ...written].flatMap((span) => partition.inImage(span));
  await platform.interruptible(() => rewrap(file, image, changed, output.store));
  await platform.heedInterrupt();
  output.commit();
}

/** If padding follows the file system's trailer, growth is taken from that, so that the partition keeps its size. */
function paddingUsed({ located, partition }: MountedImage): number {
  const padding = located.trailer?.padding;
  if (!padding) return 0;
  if (partition.growth <= padding) return partition.growth;
  throw new FlashfsError(
    'no-space',
    'the image is full; delete something, or rebuild it with a larger --size',
  );
}

/** Writes the whole file of a changed file system. */
export function saveImage(image: MountedImage, output: Destination): Promise<void> {
  const { platform, partition, volume } = image;
  return save(
    platform,
    image,
    partition.putBack(paddingUsed(image), image.located.partitionEnd),
    volume.neverSkipped?.() ?? [],
    output,
  );
}

/** Writes the whole file of a further device. */
export function saveDevice(platform: Platform, device: FilePartition, output: Destination): Promise<void> {
  return save(platform, device, device.partition.putBack(), [], output);
}
