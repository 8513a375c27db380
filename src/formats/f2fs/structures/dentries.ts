import { type ByteString, fromBytes } from '../../../base/names.js';
import { DENTRY, LE, LIMITS, NAME_SLOT } from '../layout.js';

export interface Dentry {
  hash: number;
  ino: number;
  type: number;
  name: ByteString;
}

/** A dentry, and where in its directory it was found. */
export interface Entry extends Dentry {
  slot: number;
  /** Absent for an inline entry. */
  block?: number;
}

const HASH_AT = DENTRY.offsetOf('hash');
const INO_AT = DENTRY.offsetOf('ino');
const NAME_LENGTH_AT = DENTRY.offsetOf('nameLength');
const TYPE_AT = DENTRY.offsetOf('type');

/** A name takes one slot for every eight bytes. Only its first slot has an entry. */
export const slotsFor = (name: string): number => Math.max(1, Math.ceil(name.length / NAME_SLOT));
/** The slots in an area of this size. Each takes an entry, eight bytes of name, and one bit of the bitmap. */
export const slotsIn = (size: number): number => Math.floor((size * 8) / ((DENTRY.size + NAME_SLOT) * 8 + 1));

/** The entries in a directory block, or in an inode's inline area. */
export class Dentries {
  readonly bytes: Uint8Array;
  private readonly block?: number;
  private readonly count: number;
  private readonly entriesAt: number;
  private readonly namesAt: number;

  constructor(bytes: Uint8Array, block?: number) {
    this.block = block;
    this.bytes = bytes;
    this.count = slotsIn(bytes.length);
    this.namesAt = bytes.length - this.count * NAME_SLOT;
    this.entriesAt = this.namesAt - this.count * DENTRY.size;
  }

  /** With `onlyHash`, only the entries that have that hash. An entry of an impossible length has an empty name. */
  entries(onlyHash?: number): Entry[] {
    const { bytes, count, block } = this;
    const entries: Entry[] = [];
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    // Cutting a name from a string costs far less than decoding it alone.
    const names = fromBytes(bytes, this.namesAt, bytes.length);
    for (let slot = 0; slot < count; slot++) {
      const usedFromHere = bytes[slot >> 3] >> (slot & 7);
      // Skip the rest of a bitmap byte whose slots are all free.
      if (usedFromHere === 0) slot |= 7;
      if ((usedFromHere & 1) === 0) continue;
      const at = this.entriesAt + slot * DENTRY.size;
      const hash = view.getUint32(at + HASH_AT, true);
      const nameLength = view.getUint16(at + NAME_LENGTH_AT, true);
      const nameAt = slot * NAME_SLOT;
      const length = nameLength <= LIMITS.nameLength && nameAt + nameLength <= names.length ? nameLength : 0;
      if (onlyHash === undefined || hash === onlyHash) {
        const ino = view.getUint32(at + INO_AT, true);
        const name = names.slice(nameAt, nameAt + length) as ByteString;
        entries.push({ hash, ino, type: bytes[at + TYPE_AT], name, slot, block });
      }
      if (length > 0) slot += Math.ceil(length / NAME_SLOT) - 1;
    }
    return entries;
  }

  /** The first slot from which there is room for the name. */
  roomFor(name: ByteString): number | undefined {
    const needed = slotsFor(name);
    for (let slot = 0, run = 0; slot < this.count; slot++) {
      const used = this.bytes[slot >> 3];
      run = used & (1 << (slot & 7)) ? 0 : run + 1;
      if (run === needed) return slot - needed + 1;
      // Skip the rest of a bitmap byte whose slots are all used.
      if (used === 0xff) slot |= 7;
    }
    return undefined;
  }

  put(slot: number, { hash, ino, type, name }: Dentry): void {
    const { bytes } = this;
    const slots = slotsFor(name);
    const at = this.entriesAt + slot * DENTRY.size;
    const nameAt = this.namesAt + slot * NAME_SLOT;
    for (let n = 0; n < slots * DENTRY.size; n++) bytes[at + n] = 0;
    for (let n = 0; n < slots * NAME_SLOT; n++) bytes[nameAt + n] = n < name.length ? name.charCodeAt(n) : 0;
    DENTRY.write(bytes, LE, { hash, ino, type, nameLength: name.length }, at);
    for (let each = slot; each < slot + slots; each++) bytes[each >> 3] |= 1 << (each & 7);
  }

  remove({ slot, name }: Entry): void {
    for (let each = slot; each < slot + slotsFor(name); each++) this.bytes[each >> 3] &= ~(1 << (each & 7));
  }
}
