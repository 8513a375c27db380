// What happens to the bytes after a file system whose size has changed.
//
// If the file system is all that its file holds, the file follows its size. Anywhere else nothing moves: it grows over
// the rest of its partition, and what it gives up is left blank.
import { ERASED } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { formatSize, plural } from '../../base/numbers.js';
import { type ByteSource, skipSourceFill, sliceSource } from '../../mtd/store/source.js';
import type { Report } from '../../vfs/contract/finding.js';
import { blockLengthOf } from '../chip/partition-contents.js';
import { holdsFileSystem } from '../open/image-file.js';
import type { MountedImage } from '../open/mounted-image.js';

const isBlank = (source: ByteSource): boolean =>
  [0, ERASED].some((value) => skipSourceFill(source, value) === source.size);

/** Whether nothing follows the file system but, on a disk, the padding that its file was given to make room. */
function isLastInFile({ located, partition, file }: MountedImage): boolean {
  if (located.partitionEnd !== undefined || located.isEndGuessed) return false;
  if (partition.isLast) return true;
  return (
    located.device.kind === 'disk' && isBlank(sliceSource(file.source, partition.offset + partition.size))
  );
}

/** Whether the file may end wherever the file system does. A dump of more than that keeps its padding. */
export function endsItsFile(image: MountedImage): boolean {
  const { partition } = image;
  return (partition.isLast || partition.offset === 0) && isLastInFile(image);
}

/** Throws unless the file system may have this many bytes of the image. */
export function requireRoom(image: MountedImage, length: number): void {
  const { located, partition } = image;
  if (length <= partition.size || isLastInFile(image)) return;
  if (located.partitionEnd === undefined) {
    const reason = located.isEndGuessed
      ? 'no partition table says where its partition ends'
      : "other data follows it; if that may be overwritten, give the partition's size with --length";
    throw new FlashfsError('no-space', `the file system cannot grow: ${reason}`);
  }
  const room = located.partitionEnd - partition.offset;
  if (length <= room) return;
  const excess = `${plural(length - room, 'byte')} too large for its partition of ${formatSize(room)}`;
  throw new FlashfsError('no-space', `the file system would be ${excess}`);
}

function growInPlace(image: MountedImage, report: Report): void {
  const { partition } = image;
  const length = partition.overlay.size;
  requireRoom(image, length);
  const taken = sliceSource(partition.original(length), partition.size);
  if (!isBlank(taken)) {
    if (holdsFileSystem(taken))
      throw new FlashfsError('no-space', 'the file system cannot grow: another follows it in its partition');
    const message = `the file system has grown, overwriting ${formatSize(taken.size)} of its partition that were not blank`;
    report({ code: 'data-overwritten', severity: 'warning', message, offset: partition.size });
  }
  partition.replaceSpan(length);
}

/** A bad block stays as it was, since its mark belongs to the chip. */
function blankTheRest({ located, partition }: MountedImage, badBlocks: readonly number[]): void {
  const { overlay } = partition;
  const end = overlay.size;
  if (located.device.kind === 'disk') overlay.resize(partition.size);
  else overlay.fill(end, partition.size - end, ERASED);
  const blockLength = blockLengthOf(located);
  for (const start of badBlocks.map((block) => block * blockLength))
    if (start >= end) overlay.write(start, partition.original().read(start, blockLength));
}

/** Afterwards the partition's `growth` is 0, unless the file's length is to change. */
export function fitIntoPlace(image: MountedImage, report: Report, badBlocks: readonly number[] = []): void {
  const { partition, file } = image;
  if (partition.growth === 0) return;
  if (endsItsFile(image)) partition.replaceSpan(file.source.size - partition.offset);
  else if (partition.growth > 0) growInPlace(image, report);
  else blankTheRest(image, badBlocks);
}
