import { NO_BYTES } from '../../../base/bytes.js';
import { KIB } from '../../../base/numbers.js';
import { Cursor, type PackedInput } from '../stream.js';
import { METHOD } from './layout.js';

/** Reads bits, the highest of each byte first. */
export class BitReader {
  private readonly input: Cursor;
  private piece = NO_BYTES;
  private at = 0;
  private held = 0;
  private heldCount = 0;

  constructor(source: PackedInput) {
    this.input = new Cursor(METHOD, source);
  }

  /** Just after the last byte that bits were taken from. */
  get end(): number {
    return this.input.at - this.piece.length + this.at;
  }

  /** At most 24. */
  bits(count: number): number {
    while (this.heldCount < count) {
      if (this.at === this.piece.length) {
        this.piece = this.input.takeUpTo(64 * KIB);
        this.at = 0;
      }
      this.held = (this.held << 8) | this.piece[this.at++];
      this.heldCount += 8;
    }
    this.heldCount -= count;
    return (this.held >>> this.heldCount) & ((1 << count) - 1);
  }

  word(): number {
    return ((this.bits(16) << 16) | this.bits(16)) >>> 0;
  }
}
