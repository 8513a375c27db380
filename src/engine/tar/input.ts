import { corrupt } from '../../base/errors.js';
import { alignUp, plural } from '../../base/numbers.js';
import type { ByteSource } from '../../mtd/store/source.js';
import { Budget } from './budget.js';
import { BLOCK_SIZE } from './layout.js';

/** Steps through an archive in whole blocks, and never past its end. */
export class ArchiveInput {
  readonly source: ByteSource;
  readonly budget = new Budget();
  position = 0;

  constructor(source: ByteSource) {
    this.source = source;
  }

  /** Passes over data and its padding, and returns where the data starts. */
  skip(length: number): number {
    if (length < 0) throw corrupt('its size is negative');
    const start = this.position;
    this.position += alignUp(length, BLOCK_SIZE);
    const missing = this.position - this.source.size;
    if (missing > 0) throw corrupt(`the archive is truncated: it lacks at least ${plural(missing, 'byte')}`);
    return start;
  }

  take(length: number): Uint8Array {
    return this.source.read(this.skip(length), length);
  }
}
