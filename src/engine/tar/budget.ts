import { FlashfsError } from '../../base/errors.js';
import { formatSize, KIB, MIB } from '../../base/numbers.js';

const MOST_MEMBERS = 1_000_000;
const FOR_ARCHIVE = 64 * MIB;
const FOR_MEMBER = KIB;
// Roughly what these take in memory, beyond their text.
const ITEM_COST = 64;
const FOLDER_COST = 512;

/** Bounds what is kept in memory of an archive, which gzip can make a thousand times larger than its file. */
export class Budget {
  private members = 0;
  private left = FOR_ARCHIVE;

  admitMember(): void {
    this.left += FOR_MEMBER;
    if (++this.members > MOST_MEMBERS)
      throw new FlashfsError(
        'limit',
        `the archive has over ${MOST_MEMBERS} members; unpack it, and use the folder`,
      );
  }

  spend(bytes: number): void {
    this.left -= bytes;
    if (this.left >= 0) return;
    const most = `${formatSize(FOR_ARCHIVE)} and ${formatSize(FOR_MEMBER)} a member`;
    throw new FlashfsError(
      'limit',
      `the archive's names, records and sparse maps take over ${most}; unpack it, and use the folder`,
    );
  }

  /** Counts the memory of pax records or sparse regions, before they are allocated. */
  spendOnItems(count: number): void {
    this.spend(count * ITEM_COST);
  }

  spendOnFolder(): void {
    this.spend(FOLDER_COST);
  }
}
