import { allocate, NO_BYTES } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { alignDown, formatSize, MIB } from '../../../base/numbers.js';
import { MAX_POSITION_BITS } from './properties.js';

/** Four times the dictionary of `xz -9`. A header may claim more, as long as the data is no longer than this. */
const MAX_HISTORY = 256 * MIB;
/** The least output between two slides. */
const MIN_SLACK = 4 * MIB;
/** Contexts depend on the low bits of the position, so a slide must not change those. */
const SLIDE_UNIT = 1 << MAX_POSITION_BITS;

/** The latest output of a long stream, which matches copy from. It grows with the output, and then slides. */
export class Window {
  bytes: Uint8Array = NO_BYTES;
  /** Where the next byte goes. */
  at = 0;
  readonly maxDistance: number;

  constructor(maxDistance: number) {
    this.maxDistance = maxDistance;
  }

  /** Afterwards, `count` bytes fit at `at`. */
  makeRoom(count: number): void {
    if (this.at + count <= this.bytes.length) return;
    const history = Math.min(this.at, this.maxDistance);
    if (history > MAX_HISTORY) {
      const sizes = `${formatSize(this.maxDistance)}, and the limit is ${formatSize(MAX_HISTORY)}`;
      throw new FlashfsError('limit', `the LZMA dictionary has ${sizes}`);
    }
    const dropped = alignDown(this.at - history, SLIDE_UNIT);
    const kept = this.bytes.subarray(dropped, this.at);
    const fullSize = Math.min(this.maxDistance, MAX_HISTORY) + Math.max(MIN_SLACK, this.maxDistance >>> 2);
    const size = Math.max(kept.length + count, Math.min(2 * this.bytes.length, fullSize));
    if (size > this.bytes.length) this.bytes = allocate(size);
    this.bytes.set(kept);
    this.at = kept.length;
  }
}
