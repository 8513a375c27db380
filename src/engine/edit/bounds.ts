// Keeps an edit inside its partition, and says so where nobody knows where that ends.
import { ERASED } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { alignDown, hex } from '../../base/numbers.js';
import { skipSourceFill } from '../../mtd/store/source.js';
import type { Finding } from '../../vfs/contract/finding.js';
import { blockLengthOf } from '../chip/partition-contents.js';
import type { MountedImage } from '../open/mounted-image.js';
import { outgrownFirmware } from '../openwrt/firmware-size.js';
import { endsItsFile } from './place.js';

/** The findings which say that the user may have meant another place. */
const OF_CHOICE = [
  'other-file-systems',
  'table-uncertain',
  'partition-table-damaged',
  'partition-table-copy',
];

/** Whether the file system's length may change. In a partition, it can only move its trailer into the padding. */
export function isResizable(image: MountedImage, size: number | undefined): boolean {
  const { located, partition } = image;
  const { trailer, partitionEnd } = located;
  const movesTrailer = trailer !== undefined && size === undefined;
  if (partitionEnd !== undefined) return movesTrailer && trailer.padding > 0;
  return partition.isLast || movesTrailer || endsItsFile(image);
}

export function fixedSize({ located }: MountedImage): FlashfsError {
  const reason =
    located.partitionEnd === undefined
      ? 'other data follows the file system'
      : 'the file system lies in a partition';
  return new FlashfsError('no-space', `${reason}, so its size cannot change`);
}

/** Refuses changes to bytes that an uncertain table may have given to the wrong partition. */
export function requireUndisputed({ located, partition }: MountedImage): void {
  for (const { start, end } of located.disputed ?? []) {
    for (const change of partition.overlay.changes()) {
      if (located.offset + change.end <= start || located.offset + change.start >= end) continue;
      const doubt = `the partition table is uncertain, and the bytes from ${hex(start)} to ${hex(end)} may be another partition's`;
      const advice = 'give --mtdparts a table with offsets, or give --offset and --length';
      throw new FlashfsError('invalid', `${doubt}; this edit would change them, so ${advice}`);
    }
  }
}

/** A warning if the edit has written to a block after the last one that was in use, and the end is a guess. */
function guessedEnd({ located, partition, file }: MountedImage): Finding[] {
  const last = located.isEndGuessed ? [...partition.overlay.changes()].at(-1) : undefined;
  if (!last) return [];
  // An overlay that the device has yet to make has no blocks.
  const block = alignDown(last.end - 1, blockLengthOf(located) || 1);
  const end = located.offset + located.size;
  if (skipSourceFill(file.source, ERASED, located.offset + block, end) < end) return [];
  const guess = `no partition table says where the file system ends, so it is assumed to end at ${hex(end)}`;
  const message = `${guess}; this edit writes to blank flash that may belong to another partition; give --length or --mtdparts to set the end`;
  return [{ code: 'end-guessed', severity: 'warning', message, offset: block }];
}

/** What the user should know of the place that an edit has gone to. */
export function placeFindings(image: MountedImage): Finding[] {
  const { findings = [] } = image.located;
  const ofChoice = findings.filter(({ code }) => OF_CHOICE.includes(code));
  const { file, located, partition } = image;
  const tooLarge =
    partition.growth > 0 ? outgrownFirmware(file.source, located.offset, partition.growth) : [];
  return [...ofChoice, ...guessedEnd(image), ...tooLarge];
}
