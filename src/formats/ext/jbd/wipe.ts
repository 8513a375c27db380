import { isFilled } from '../../../base/bytes.js';
import { DeviceViolation } from '../../../mtd/chip/faults.js';
import type { JournalPlace } from './device.js';
import { startsWithMagic } from './records.js';
import { readJournalSuperblock } from './superblock.js';

/** Zeroes what an empty journal still holds of old transactions. Returns how many blocks that took. */
export function wipeLog(place: JournalPlace): number {
  const { log } = place;
  const { start, first, length } = readJournalSuperblock(place);
  if (start !== 0) throw new DeviceViolation('the journal is not empty');
  const zeros = new Uint8Array(log.blockSize);
  let wiped = 0;
  const wipeWhere = (isToWipe: (block: Uint8Array) => boolean): void => {
    for (let at = first; at < length; at++) {
      if (!isToWipe(log.read(at))) continue;
      log.write(at, zeros);
      wiped++;
    }
    log.flush();
  };
  // Descriptors and commit blocks go first, so that a power cut leaves no transaction whose copies are zeros.
  wipeWhere(startsWithMagic);
  wipeWhere((block) => !isFilled(block, 0));
  return wiped;
}
