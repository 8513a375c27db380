// A sysupgrade file has no partition of its own to bound it, but its kernel's device tree says how large it may be.
import { formatSize, MAX_U32 } from '../../base/numbers.js';
import { recognizeUImage } from '../../mtd/boot/uimage.js';
import { findTables } from '../../mtd/partition/find-tables.js';
import { listedEntries } from '../../mtd/partition/nesting.js';
import { type ByteSource, sliceSource } from '../../mtd/store/source.js';
import type { Finding } from '../../vfs/contract/finding.js';
import { FIRMWARE_PARTITION } from './layout.js';
import { metadataOf } from './metadata.js';

/** A warning if the file, once it has grown, fits no `firmware` partition of the tables that lie before `kernelEnd`. */
export function outgrownFirmware(source: ByteSource, kernelEnd: number, growth: number): Finding[] {
  // The chip's size is unknown, so a partition that takes the rest of it sets no limit.
  const limits = findTables(sliceSource(source, 0, kernelEnd), MAX_U32)
    .flatMap(listedEntries)
    .filter(({ name }) => name === FIRMWARE_PARTITION)
    // A file that has its kernel where the chip has it also holds the partitions before.
    .map(({ offset, size }) => (recognizeUImage(source, offset) ? offset + size : size));
  if (limits.length === 0) return [];
  const limit = Math.max(...limits);
  // The metadata is not written to the flash.
  const excess = metadataOf(source).start + growth - limit;
  if (excess <= 0) return [];
  const room = `the ${formatSize(limit)} that its own partition table allows for '${FIRMWARE_PARTITION}'`;
  const message = `the image has grown to ${formatSize(excess)} more than ${room}, so it will not fit the device`;
  return [{ code: 'firmware-too-large', severity: 'warning', message }];
}
