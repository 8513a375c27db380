import type { BlockDevice, JournalPlace } from './device.js';
import type { JournalSuperblock } from './superblock.js';

/** The circle of blocks that holds transactions. */
export class Ring {
  readonly device: BlockDevice;
  readonly first: number;
  readonly end: number;
  readonly capacity: number;
  /** Linux gives a transaction a third of the log at most, and so do we. */
  readonly transactionLimit: number;

  constructor(place: JournalPlace, superblock: JournalSuperblock) {
    this.device = place.log;
    this.first = superblock.first;
    this.end = superblock.length - superblock.fastCommitLength;
    this.capacity = this.end - this.first;
    this.transactionLimit = Math.floor(this.capacity / 3);
  }

  contains(block: number): boolean {
    return block >= this.first && block < this.end;
  }

  after(block: number, steps = 1): number {
    return this.first + ((block - this.first + steps) % this.capacity);
  }

  before(block: number): number {
    return this.after(block, this.capacity - 1);
  }

  /** How many steps forwards lead from one block to the other. */
  distance(from: number, to: number): number {
    return (to - from + this.capacity) % this.capacity;
  }
}
