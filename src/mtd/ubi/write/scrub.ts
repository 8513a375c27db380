import { HEADER_SIZE } from '../layout.js';
import type { Ubi } from '../ubi.js';

/** Erases every PEB that holds data and no live LEB, and blanks bad blocks in the image. Returns how many there were. */
export function scrubUbi(ubi: Ubi): number {
  const { io } = ubi;
  let count = ubi.count('fastmap', 'torn', 'stale');
  const { pool } = ubi.startWriting();
  for (const peb of ubi.pebs) {
    const { block, state } = peb;
    if (state === 'foreign' || (state === 'free' && !io.isBlank(block, HEADER_SIZE))) {
      pool.recycle(peb);
      count++;
    }
    if (io.flash.kind === 'nand' && io.flash.isBad(block)) {
      io.flash.blankBadBlock(block);
      io.flash.markBad(block);
    }
  }
  ubi.withdraw(({ code }) => code === 'ubi-foreign-block');
  return count;
}
