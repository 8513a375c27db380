// The remainder of (message · x^degree) by a BCH generator. Every page that is read or written passes through here.
//
// It is computed as a CRC is. The register holds the remainder's bytes in the order in which they are stored, four to
// a word and the first lowest. One step takes four message bytes: each is XORed with a byte of the first word and
// selects a row of a table, the register moves down by a word, and the four rows are XORed in ("slicing by four").
// Whole bytes move alike in both bit orders, so only the tables differ between them.
import { divideInKernel } from './bch-kernel.js';

/** Which bit of a byte comes first, and so has the highest power of x. */
export type BitOrder = 'msb' | 'lsb';

/** The mask, within its byte, of the bit that comes at `index` in a run of bits. */
export function bitMask(index: number, order: BitOrder): number {
  return order === 'msb' ? 0x80 >> (index & 7) : 1 << (index & 7);
}

const SLICES = 4;
const ROWS = 256;

/** Registers of these many words have a loop of their own, which keeps them in local variables. */
const NARROW = 2;
const MEDIUM = 4;
/** Wider ones go to a kernel, but not at once: detection tries many codes briefly, and each table must be copied. */
const USES_BEFORE_KERNEL = 64;

/**
 * Those two loops read a copy of the table, which is renewed when another divider is used. The copy has an array for
 * each word of a row, so that one index serves them all. That, and V8 compiling the address and the length of a
 * constant array into the loop, makes it about twice as fast as with a table that is passed in.
 */
const word0 = new Int32Array(SLICES * ROWS);
const word1 = new Int32Array(SLICES * ROWS);
const word2 = new Int32Array(SLICES * ROWS);
const word3 = new Int32Array(SLICES * ROWS);
const WORDS = [word0, word1, word2, word3];
let copiedDivider: BchDivider | undefined;

/** The dividers last made, by generator and bit order. Detection tries many codes, so only so many are kept. */
const dividers = new Map<string, BchDivider>();
const KEPT_DIVIDERS = 32;

/** Moves a run of bits towards its start by 1 to 7 places. */
function shiftBits(bytes: Uint8Array, count: number, order: BitOrder): void {
  for (let index = 0; index < bytes.length; index++) {
    const next = index + 1 < bytes.length ? bytes[index + 1] : 0;
    if (order === 'msb') bytes[index] = (bytes[index] << count) | (next >> (8 - count));
    else bytes[index] = (bytes[index] >> count) | (next << (8 - count));
  }
}

function byteOf(words: Int32Array, start: number, index: number): number {
  return (words[start + (index >> 2)] >>> (8 * (index & 3))) & 0xff;
}

/** For t up to 4. The table's slices start at the rows 0, 256, 512 and 768. */
function divideNarrow(register: Int32Array, bytes: Uint8Array, start: number, end: number): void {
  let r0 = 0;
  let r1 = 0;
  for (let at = start; at < end; at += 4) {
    const a = ((r0 & 0xff) ^ bytes[at]) | 768;
    const b = (((r0 >>> 8) & 0xff) ^ bytes[at + 1]) | 512;
    const c = (((r0 >>> 16) & 0xff) ^ bytes[at + 2]) | 256;
    const d = (r0 >>> 24) ^ bytes[at + 3];
    r0 = r1 ^ word0[a] ^ word0[b] ^ word0[c] ^ word0[d];
    r1 = word1[a] ^ word1[b] ^ word1[c] ^ word1[d];
  }
  register[0] = r0;
  register[1] = r1;
}

/** For t up to 9. */
function divideMedium(register: Int32Array, bytes: Uint8Array, start: number, end: number): void {
  let r0 = 0;
  let r1 = 0;
  let r2 = 0;
  let r3 = 0;
  for (let at = start; at < end; at += 4) {
    const a = ((r0 & 0xff) ^ bytes[at]) | 768;
    const b = (((r0 >>> 8) & 0xff) ^ bytes[at + 1]) | 512;
    const c = (((r0 >>> 16) & 0xff) ^ bytes[at + 2]) | 256;
    const d = (r0 >>> 24) ^ bytes[at + 3];
    r0 = r1 ^ word0[a] ^ word0[b] ^ word0[c] ^ word0[d];
    r1 = r2 ^ word1[a] ^ word1[b] ^ word1[c] ^ word1[d];
    r2 = r3 ^ word2[a] ^ word2[b] ^ word2[c] ^ word2[d];
    r3 = word3[a] ^ word3[b] ^ word3[c] ^ word3[d];
  }
  register[0] = r0;
  register[1] = r1;
  register[2] = r2;
  register[3] = r3;
}

function divideWide(
  table: Int32Array,
  register: Int32Array,
  bytes: Uint8Array,
  start: number,
  end: number,
): void {
  const width = register.length - 1;
  register.fill(0);
  for (let at = start; at < end; at += 4) {
    const first = register[0];
    const a = (3 * ROWS + ((first & 0xff) ^ bytes[at])) * width;
    const b = (2 * ROWS + (((first >>> 8) & 0xff) ^ bytes[at + 1])) * width;
    const c = (ROWS + (((first >>> 16) & 0xff) ^ bytes[at + 2])) * width;
    const d = ((first >>> 24) ^ bytes[at + 3]) * width;
    for (let word = 0; word < width; word++)
      register[word] =
        register[word + 1] ^ table[a + word] ^ table[b + word] ^ table[c + word] ^ table[d + word];
  }
}

export class BchDivider {
  private readonly order: BitOrder;
  /** The words in a row of the table. */
  private readonly width: number;
  /** Row 256·s + b is the remainder of the byte b followed by s zero bytes. */
  private readonly table: Int32Array;
  /** One word longer than a row. That word stays zero, and moves in when the rest moves down. */
  private readonly register: Int32Array;
  private readonly result: Uint8Array;
  /** The table by the words of a row, as the copy has it. */
  private columns?: Int32Array[];
  private wideUses = 0;

  /** A divider that others may share. The steps of a page must, or the table would be copied for each of them. */
  static of(generator: bigint, order: BitOrder): BchDivider {
    const key = `${generator.toString(16)} ${order}`;
    let divider = dividers.get(key);
    if (!divider) {
      if (dividers.size >= KEPT_DIVIDERS) dividers.delete(dividers.keys().next().value as string);
      divider = new BchDivider(generator, order);
      dividers.set(key, divider);
    }
    return divider;
  }

  /** `generator` has one bit for each coefficient. */
  constructor(generator: bigint, order: BitOrder) {
    const lowerTerms = generator.toString(2).slice(1);
    const words = Math.ceil(lowerTerms.length / 32);
    this.order = order;
    this.width = [NARROW, MEDIUM].find((width) => words <= width) ?? words;
    this.table = new Int32Array(SLICES * ROWS * this.width);
    this.register = new Int32Array(this.width + 1);
    this.result = new Uint8Array(Math.ceil(lowerTerms.length / 8));
    this.fillTable(lowerTerms);
  }

  /** The remainder for `bits` bits from the byte `start` on. The next call overwrites it. */
  remainder(message: Uint8Array, start: number, bits: number): Uint8Array {
    const { table, register, result, width } = this;
    const wordsEnd = start + 4 * (bits >> 5);
    const bytesEnd = start + (bits >> 3);
    if (width <= MEDIUM && copiedDivider !== this) this.copyTable();
    if (width === MEDIUM) divideMedium(register, message, start, wordsEnd);
    else if (width === NARROW) divideNarrow(register, message, start, wordsEnd);
    else if (
      ++this.wideUses <= USES_BEFORE_KERNEL ||
      !divideInKernel(table, register, message.subarray(start, wordsEnd))
    )
      divideWide(table, register, message, start, wordsEnd);

    for (let at = wordsEnd; at < bytesEnd; at++) this.takeByte(message[at]);
    for (let index = 0; index < result.length; index++) result[index] = byteOf(register, 0, index);
    if (bits & 7) this.takeLastBits(message[bytesEnd], bits & 7);
    return result;
  }

  private copyTable(): void {
    this.columns ??= Array.from({ length: this.width }, (_, word) => this.columnOf(word));
    for (let word = 0; word < this.width; word++) WORDS[word].set(this.columns[word]);
    copiedDivider = this;
  }

  private columnOf(word: number): Int32Array {
    const column = new Int32Array(SLICES * ROWS);
    for (let row = 0; row < column.length; row++) column[row] = this.table[row * this.width + word];
    return column;
  }

  private takeByte(byte: number): void {
    const { table, register, width } = this;
    const row = ((register[0] & 0xff) ^ byte) * width;
    for (let word = 0; word < width; word++)
      register[word] = ((register[word] >>> 8) | (register[word + 1] << 24)) ^ table[row + word];
  }

  /** The first `count` bits of a byte select the row of the byte that ends with them and starts with zeros. */
  private takeLastBits(byte: number, count: number): void {
    const { table, result, order, width } = this;
    const mixed = result[0] ^ byte;
    const row = order === 'msb' ? mixed >> (8 - count) : (mixed << (8 - count)) & 0xff;
    shiftBits(result, count, order);
    for (let index = 0; index < result.length; index++) result[index] ^= byteOf(table, row * width, index);
  }

  /** Division is linear, so only the 32 rows of single bits are divided out. The others are sums of them. */
  private fillTable(lowerTerms: string): void {
    const { table, order, width } = this;
    // x^degree leaves the generator's lower terms as its remainder.
    const feedback = new Uint8Array(4 * width);
    for (let bit = 0; bit < lowerTerms.length; bit++)
      if (lowerTerms[bit] === '1') feedback[bit >> 3] |= bitMask(bit, order);

    const remainder = feedback.slice();
    const words = new DataView(remainder.buffer);
    for (let power = 0; power < 8 * SLICES; power++) {
      const row = ROWS * (power >> 3) + bitMask(7 - (power & 7), order);
      for (let word = 0; word < width; word++) table[row * width + word] = words.getInt32(4 * word, true);
      const overflows = remainder[0] & bitMask(0, order);
      shiftBits(remainder, 1, order);
      if (overflows)
        for (let index = 0; index < remainder.length; index++) remainder[index] ^= feedback[index];
    }

    for (let row = 0; row < SLICES * ROWS; row++) {
      const byte = row % ROWS;
      const lowestBit = byte & -byte;
      if (byte === lowestBit) continue;
      const single = (row - byte + lowestBit) * width;
      const others = (row - lowestBit) * width;
      for (let word = 0; word < width; word++)
        table[row * width + word] = table[single + word] ^ table[others + word];
    }
  }
}
