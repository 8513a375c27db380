import { type ByteString, fromBytes, toBytes } from '../../base/names.js';
import { DENTRY, LE, LIMITS, NAME_SLOT } from './layout.js';

export interface Dentry {
  hash: number;
  ino: number;
  type: number;
  name: ByteString;
}

export interface PlacedDentry extends Dentry {
  slot: number;
}

export const slotsFor = (name: string): number => Math.max(1, Math.ceil(name.length / NAME_SLOT));
/** Each slot takes an entry, a piece of name and one bit. */
export const slotsIn = (size: number): number => Math.floor((size * 8) / ((DENTRY.size + NAME_SLOT) * 8 + 1));

/** The entries in a directory block, or in an inode's inline area. */
export class Dentries {
  readonly bytes: Uint8Array;
  private readonly count: number;
  private readonly entriesAt: number;
  private readonly namesAt: number;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
    this.count = slotsIn(bytes.length);
    this.namesAt = bytes.length - this.count * NAME_SLOT;
    this.entriesAt = this.namesAt - this.count * DENTRY.size;
  }

  /** With `hash`, only those that have it. One whose length is impossible comes with an empty name. */
  *entries(hash?: number): Generator<PlacedDentry> {
    const { bytes } = this;
    for (let slot = 0; slot < this.count; slot++) {
      if (!this.isUsed(slot)) continue;
      const at = this.entriesAt + slot * DENTRY.size;
      const length = DENTRY.get('nameLength', bytes, LE, at);
      const isPossible = length <= LIMITS.nameLength && slot * NAME_SLOT + length <= this.count * NAME_SLOT;
      if (hash === undefined || DENTRY.get('hash', bytes, LE, at) === hash) {
        const nameAt = this.namesAt + slot * NAME_SLOT;
        yield {
          ...DENTRY.read(bytes, LE, at),
          slot,
          name: fromBytes(bytes.subarray(nameAt, nameAt + (isPossible ? length : 0))),
        };
      }
      if (isPossible && length > 0) slot += Math.ceil(length / NAME_SLOT) - 1;
    }
  }

  /** The first slot from which there is room for the name. */
  roomFor(name: ByteString): number | undefined {
    const needed = slotsFor(name);
    for (let slot = 0, run = 0; slot < this.count; slot++) {
      run = this.isUsed(slot) ? 0 : run + 1;
      if (run === needed) return slot - needed + 1;
    }
    return undefined;
  }

  put(slot: number, { hash, ino, type, name }: Dentry): void {
    const { bytes } = this;
    const [slots, at, nameAt] = [
      slotsFor(name),
      this.entriesAt + slot * DENTRY.size,
      this.namesAt + slot * NAME_SLOT,
    ];
    bytes
      .fill(0, at, at + slots * DENTRY.size)
      .fill(0, nameAt, nameAt + slots * NAME_SLOT)
      .set(toBytes(name), nameAt);
    DENTRY.write(bytes, LE, { hash, ino, type, nameLength: name.length }, at);
    for (let each = slot; each < slot + slots; each++) bytes[each >> 3] |= 1 << (each & 7);
  }

  remove({ slot, name }: PlacedDentry): void {
    for (let each = slot; each < slot + slotsFor(name); each++) this.bytes[each >> 3] &= ~(1 << (each & 7));
  }

  private isUsed(slot: number): boolean {
    return (this.bytes[slot >> 3] & (1 << (slot & 7))) !== 0;
  }
}
