import type { Disk } from '../../../mtd/chip/disk.js';
import { isInMain, type Superblock } from './superblock.js';

/** Why a file's block cannot be read from this address, if it cannot. */
export function addressFault(
  { sb, disk }: { sb: Superblock; disk: Disk },
  address: number,
): string | undefined {
  if (!isInMain(sb, address)) return `the address ${address} lies outside the main area`;
  return address < disk.storedBlocks ? undefined : 'the image ends before the data';
}
