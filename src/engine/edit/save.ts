// Saving goes from the inside out: the partition is put back into its image, and the image into its wrappers.
import { FlashfsError } from '../../base/errors.js';
import type { Range } from '../../base/numbers.js';
import { updateChecksumsAround } from '../../mtd/boot/enclosing.js';
import { Overlay } from '../../mtd/store/overlay.js';
import type { ByteSource } from '../../mtd/store/source.js';
import { rewrap } from '../../mtd/wrappers/rewrap.js';
import type { Destination } from '../destination.js';
import type { ImageFile } from '../open/image-file.js';
import type { FilePartition, MountedImage } from '../open/mounted-image.js';
import { isRenewedMetadata } from '../openwrt/metadata.js';
import type { Platform } from '../platform.js';
import { publishFinding } from '../reports.js';

/** Writes a changed image, in the wrappers of the file that it came from. */
export async function saveFile(
  platform: Platform,
  file: ImageFile,
  image: ByteSource,
  changed: Range[],
  output: Destination,
  unused?: Range[],
): Promise<void> {
  await platform.interruptible(() => rewrap(file, image, changed, output.store, unused));
  await platform.heedInterrupt();
  output.commit();
}

/** `written` are spans of the partition that count as changed even if they are not; `unused` need not be kept. */
function save(
  platform: Platform,
  { file, partition, onFinding }: FilePartition & Pick<MountedImage, 'onFinding'>,
  image: ByteSource,
  { written = [], unused = [] }: { written?: Range[]; unused?: Range[] },
  output: Destination,
): Promise<void> {
  const changed = [...partition.overlay.changes(), ...written].flatMap((span) => partition.inImage(span));
  if (!partition.overlay.changed) return saveFile(platform, file, image, changed, output);
  const after = new Overlay(image);
  const span = { start: partition.offset, end: partition.offset + partition.size };
  const warnings = updateChecksumsAround({ before: file.source, after, span, growth: partition.growth });
  for (const warning of warnings)
    if (!isRenewedMetadata(warning.offset, file.source, after)) onFinding?.(publishFinding(warning));
  return saveFile(
    platform,
    file,
    after.changed ? after : image,
    [...changed, ...after.changes()].sort((a, b) => a.start - b.start),
    output,
    unused.flatMap((each) => partition.inImage(each)),
  );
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
    { written: volume.neverSkipped?.(), unused: volume.leftBlank?.() },
    output,
  );
}

/** Writes the whole file of a further device. */
export function saveDevice(platform: Platform, device: FilePartition, output: Destination): Promise<void> {
  return save(platform, device, device.partition.putBack(), {}, output);
}
