import type { Disk } from '../../mtd/disk.js';
import { peekAt } from '../../mtd/store.js';
import { isInMain, type Superblock } from './superblock.js';

/** How many whole blocks the image has, which is fewer than the disk's if it is cut short. */
export const storedBlocks = ({ medium, blockSize }: Disk): number =>
  Math.floor(medium.store.size / blockSize);

/** As `disk.read`, but valid only until the next peek or write, so it takes no fresh memory. */
export function peekBlocks(disk: Disk, address: number, count = 1): Uint8Array {
  return address + count <= storedBlocks(disk)
    ? peekAt(disk.medium.store, address * disk.blockSize, count * disk.blockSize)
    : disk.read(address, count);
}

/** Why a file's block cannot be read from this address, if it cannot. */
export function addressFault(
  { sb, disk }: { sb: Superblock; disk: Disk },
  address: number,
): string | undefined {
  if (!isInMain(sb, address)) return `the address ${address} lies outside the main area`;
  return address < storedBlocks(disk) ? undefined : 'the image ends before the data';
}
