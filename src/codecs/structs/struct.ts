// Describes a record on flash once, for reading and writing in either byte order:
//
//   const HEADER = new Struct(8, { magic: u16(0), type: u16(2), length: u32(4) });
//   const { magic, length } = HEADER.read(bytes, 'little', at);
//
// A read past the end of the bytes throws `corrupt`, and a value too large for its field throws `limit`.

import { type Endian, filled } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { type Unrolled, unroll } from './unroll.js';

/** Compiling functions for a struct takes time, which pays only if it is used often. */
const USES_BEFORE_UNROLLING = 200;

export const WORD_RANGE: number = 2 ** 32;

export interface Field<T> {
  readonly offset: number;
  readonly size: number;
  /** `at` is where the field itself starts. */
  read(bytes: Uint8Array, at: number, endian: Endian): T;
  write(bytes: Uint8Array, at: number, endian: Endian, value: T): void;
}

export function readU16(bytes: Uint8Array, at: number, endian: Endian): number {
  return endian === 'little' ? bytes[at] | (bytes[at + 1] << 8) : (bytes[at] << 8) | bytes[at + 1];
}

export function readU32(bytes: Uint8Array, at: number, endian: Endian): number {
  const word =
    endian === 'little'
      ? bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)
      : (bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3];
  return word >>> 0;
}

/** Cutting a value short would put a wrong number on flash. */
function requireFit(value: number, limit: number): void {
  if (!(value >= 0 && value < limit && Number.isInteger(value)))
    throw new FlashfsError('limit', `${value} does not fit in a field of ${Math.log2(limit)} bits`);
}

function writeU8(bytes: Uint8Array, at: number, _: Endian, value: number): void {
  requireFit(value, 2 ** 8);
  bytes[at] = value;
}

export function writeU16(bytes: Uint8Array, at: number, endian: Endian, value: number): void {
  requireFit(value, 2 ** 16);
  if (endian === 'little') {
    bytes[at] = value;
    bytes[at + 1] = value >>> 8;
  } else {
    bytes[at] = value >>> 8;
    bytes[at + 1] = value;
  }
}

export function writeU32(bytes: Uint8Array, at: number, endian: Endian, value: number): void {
  requireFit(value, WORD_RANGE);
  if (endian === 'little') {
    bytes[at] = value;
    bytes[at + 1] = value >>> 8;
    bytes[at + 2] = value >>> 16;
    bytes[at + 3] = value >>> 24;
  } else {
    bytes[at] = value >>> 24;
    bytes[at + 1] = value >>> 16;
    bytes[at + 2] = value >>> 8;
    bytes[at + 3] = value;
  }
}

const readU8 = (bytes: Uint8Array, at: number): number => bytes[at];

export const u8 = (offset: number): Field<number> => ({ offset, size: 1, read: readU8, write: writeU8 });
export const u16 = (offset: number): Field<number> => ({ offset, size: 2, read: readU16, write: writeU16 });
export const u32 = (offset: number): Field<number> => ({ offset, size: 4, read: readU32, write: writeU32 });

export const s32 = (offset: number): Field<number> => ({
  offset,
  size: 4,
  read: (bytes, at, endian) => readU32(bytes, at, endian) | 0,
  write: (bytes, at, endian, value) => writeU32(bytes, at, endian, value < 0 ? value + WORD_RANGE : value),
});

/** Exact up to 2^53, which no real size, count or time reaches. */
export const u64 = (offset: number): Field<number> => ({
  offset,
  size: 8,
  read(bytes, at, endian) {
    const first = readU32(bytes, at, endian);
    const second = readU32(bytes, at + 4, endian);
    return endian === 'little' ? first + second * WORD_RANGE : second + first * WORD_RANGE;
  },
  write(bytes, at, endian, value) {
    writeU32(bytes, at + (endian === 'little' ? 0 : 4), endian, value % WORD_RANGE);
    writeU32(bytes, at + (endian === 'little' ? 4 : 0), endian, Math.floor(value / WORD_RANGE));
  },
});

export const s64 = (offset: number): Field<number> => ({
  offset,
  size: 8,
  read(bytes, at, endian) {
    const low = readU32(bytes, at + (endian === 'little' ? 0 : 4), endian);
    const high = readU32(bytes, at + (endian === 'little' ? 4 : 0), endian) | 0;
    return high * WORD_RANGE + low;
  },
  write(bytes, at, endian, value) {
    const high = Math.floor(value / WORD_RANGE);
    writeU32(bytes, at + (endian === 'little' ? 0 : 4), endian, value - high * WORD_RANGE);
    writeU32(bytes, at + (endian === 'little' ? 4 : 0), endian, high >>> 0);
  },
});

/** Reading gives a view of the bytes, not a copy. Writing fewer than `size` pads them with zeros. */
export const raw = (offset: number, size: number): Field<Uint8Array> => ({
  offset,
  size,
  read: (bytes, at) => bytes.subarray(at, at + size),
  write(bytes, at, _, value) {
    if (value.length > size)
      throw new FlashfsError('limit', `${value.length} bytes do not fit in a field of ${size}`);
    bytes.fill(0, at + value.length, at + size).set(value, at);
  },
});

type Fields = Record<string, Field<unknown>>;
type Values<F extends Fields> = { [Name in keyof F]: F[Name] extends Field<infer T> ? T : never };
export type ValuesOf<S> = S extends Struct<infer F> ? Values<F> : never;

/** A record of fixed size on flash. Every access is checked against the bytes at hand. */
export class Struct<F extends Fields> {
  readonly size: number;
  readonly fields: F;
  private readonly names: (keyof F & string)[];
  private readonly list: Field<unknown>[];
  private uses = 0;
  private unrolled?: Unrolled;

  constructor(size: number, fields: F) {
    this.size = size;
    this.fields = fields;
    this.names = Object.keys(fields);
    this.list = Object.values(fields);
  }

  offsetOf(name: keyof F): number {
    return this.fields[name].offset;
  }

  read(bytes: Uint8Array, endian: Endian, at = 0): Values<F> {
    requireRoom(bytes, at, this.size);
    const unrolled = this.unrolled ?? this.countUse();
    if (unrolled) return unrolled.read(bytes, at, endian) as Values<F>;
    const values: Record<string, unknown> = {};
    for (let index = 0; index < this.list.length; index++) {
      const field = this.list[index];
      values[this.names[index]] = field.read(bytes, at + field.offset, endian);
    }
    return values as Values<F>;
  }

  get<Name extends keyof F>(name: Name, bytes: Uint8Array, endian: Endian, at = 0): Values<F>[Name] {
    const field = this.fields[name];
    requireRoom(bytes, at + field.offset, field.size);
    return field.read(bytes, at + field.offset, endian) as Values<F>[Name];
  }

  set<Name extends keyof F>(
    name: Name,
    bytes: Uint8Array,
    endian: Endian,
    value: Values<F>[Name],
    at = 0,
  ): void {
    const field = this.fields[name];
    requireRoom(bytes, at + field.offset, field.size);
    field.write(bytes, at + field.offset, endian, value);
  }

  /** Stores the fields that `values` has and leaves the other bytes alone. */
  write(bytes: Uint8Array, endian: Endian, values: Partial<Values<F>>, at = 0): void {
    requireRoom(bytes, at, this.size);
    const unrolled = this.unrolled ?? this.countUse();
    if (unrolled) {
      unrolled.write(bytes, at, endian, values);
      return;
    }
    for (let index = 0; index < this.list.length; index++) {
      const value = values[this.names[index]];
      const field = this.list[index];
      if (value !== undefined) field.write(bytes, at + field.offset, endian, value);
    }
  }

  encode(endian: Endian, values: Partial<Values<F>>, fill = 0): Uint8Array {
    const bytes = filled(this.size, fill);
    this.write(bytes, endian, values);
    return bytes;
  }

  private countUse(): Unrolled | undefined {
    if (++this.uses === USES_BEFORE_UNROLLING) this.unrolled = unroll(this.fields);
    return this.unrolled;
  }
}

function requireRoom(bytes: Uint8Array, at: number, size: number): void {
  if (!(at >= 0 && at + size <= bytes.length)) {
    throw new FlashfsError('corrupt', `a record of ${size} bytes reaches past the end of its data`);
  }
}
