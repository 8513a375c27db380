import { FlashfsError } from '../../base/errors.js';
import { formatSize } from '../../base/numbers.js';
import type { UbiVolume } from '../../mtd/ubi/volume.js';
import { editorWith } from '../../vfs/contract/capabilities.js';
import type { NewSize } from '../../vfs/contract/editor.js';
import type { Located } from '../open/detect.js';
import { requireSoundResult, requireUndamaged } from './edit.js';
import { fitIntoPlace, requireRoom } from './place.js';
import type { Transaction } from './transaction.js';

/** The sizes count data bytes, without OOB. */
export interface ResizeResult {
  format: string;
  oldSize: number;
  size: number;
}

/** How many bytes of the image one data byte takes. */
function bytesPerDataByte({ device }: Located): number {
  return device.kind === 'nand' ? (device.pageSize + device.oobSize) / device.pageSize : 1;
}

function requireValidSize(size: NewSize, { options }: Transaction): void {
  if (size !== 'min' && !(Number.isSafeInteger(size) && size > 0))
    throw new FlashfsError('usage', "the size must be a positive whole number of bytes, or 'min'");
  if (options.size !== undefined)
    throw new FlashfsError('usage', 'resizing takes the size as an argument, and not as an option');
}

/** The sizes are those of the volume. The UBI around it keeps its own. */
function resizeInUbi(transaction: Transaction, inUbi: UbiVolume, newSize: NewSize): ResizeResult {
  const { located } = transaction.mounted;
  const oldSize = inUbi.size;
  const { editor } = transaction.begin();
  if (!editor.resize)
    throw new FlashfsError(
      'unsupported',
      "in UBI, only a UBIFS made for its volume can be resized; see 'flashfs volume'",
    );
  editor.replay?.();
  editor.resize(newSize);
  requireSoundResult(transaction);
  return { format: located.format.name, oldSize, size: inUbi.size };
}

/** Gives the file system another size, after making its recovery permanent. */
export function applyResize(transaction: Transaction, newSize: NewSize): ResizeResult {
  const { mounted } = transaction;
  const { volume, located, partition } = mounted;
  requireValidSize(newSize, transaction);
  requireUndamaged(mounted);
  const inUbi = volume.ubiVolume?.();
  if (inUbi) return resizeInUbi(transaction, inUbi, newSize);
  const scale = bytesPerDataByte(located);
  const oldSize = Math.round(partition.size / scale);
  const { badBlocks } = volume.describe();
  const { editor, report } = transaction.begin();
  const resizer = editorWith({ volume, editor }, 'resize');
  if (newSize !== 'min') requireRoom(mounted, Math.round(newSize * scale));
  editor.replay?.();
  resizer.resize(newSize);
  requireSoundResult(transaction);

  const size = Math.round(partition.overlay.size / scale);
  fitIntoPlace(mounted, report, badBlocks);
  if (size < oldSize && partition.growth === 0 && located.device.kind !== 'disk') {
    const rest = 'the rest is erased, but the driver will still use it until you change the partition table';
    const message = `all data lies in the first ${formatSize(size)} of the partition; ${rest}`;
    report({ code: 'partition-not-resized', severity: 'note', message });
  }
  return { format: located.format.name, oldSize, size };
}
