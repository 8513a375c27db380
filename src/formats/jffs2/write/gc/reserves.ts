/** Deleting may go on down to this many free blocks, which garbage collection needs. */
export const DELETION_RESERVE = 2;
/** For writes, Linux keeps 2% of the flash free on top of that, and 100 bytes for the waste at each block's end. */
const FLASH_SHARE = 1 / 50;
const BYTES_PER_BLOCK = 100;

/** The free blocks that Linux keeps back from ordinary writes. */
export function writeReserve(blockCount: number, eraseSize: number): number {
  const slack = Math.floor(blockCount * eraseSize * FLASH_SHARE) + blockCount * BYTES_PER_BLOCK;
  return DELETION_RESERVE + Math.ceil(slack / eraseSize);
}
