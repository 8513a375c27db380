// Undoes the filters that xz applies before it compresses. A branch filter turns the relative targets of one
// processor's calls into absolute ones, so that all calls of a function look alike. It goes by bit patterns alone, so
// it also changes data that is no code, and the patterns here must be exactly those of the encoder.
import { readU32, writeU32 } from '../../structs/struct.js';
import { FILTER } from './layout.js';

/**
 * Restores bytes in place, given the position of the first. Returns how many are done; the rest may be the start of an
 * instruction, and come again with the next piece.
 */
export type Filter = (bytes: Uint8Array, position: number) => number;

/** For processors whose instructions are aligned 32-bit words. */
function wordFilter(endian: 'little' | 'big', restore: (word: number, position: number) => number): Filter {
  return (bytes, position) => {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const isLittle = endian === 'little';
    let at = 0;
    for (; at + 4 <= bytes.length; at += 4)
      view.setInt32(at, restore(view.getInt32(at, isLittle), (position + at) | 0), isLittle);
    return at;
  };
}

/** `bl` */
const powerPc = wordFilter('big', (word, position) =>
  (word & 0xfc000003) === 0x48000001 ? 0x48000001 | (((word & 0x03fffffc) - position) & 0x03fffffc) : word,
);

/** `bl`, which counts words from two instructions ahead. */
const arm = wordFilter('little', (word, position) =>
  word >>> 24 === 0xeb ? 0xeb000000 | ((word - ((position + 8) >>> 2)) & 0xffffff) : word,
);

/** `call`, if its target is a signed number of 23 bits. */
const sparc = wordFilter('big', (word, position) => {
  if (word >>> 22 !== 0x100 && word >>> 22 !== 0x1ff) return word;
  const target = ((word - (position >>> 2)) << 9) >> 9;
  return 0x40000000 | (target & 0x3fffffff);
});

/** `bl`, and `adrp` if its page is a signed number of 18 bits. */
const arm64 = wordFilter('little', (word, position) => {
  if (word >>> 26 === 0x25) return 0x94000000 | ((word - (position >>> 2)) & 0x03ffffff);
  if ((word & 0x9f000000) >>> 0 !== 0x90000000) return word;
  const stored = ((word >>> 29) & 3) | ((word >>> 3) & 0x1ffffc);
  if (((stored + 0x20000) & 0x1c0000) !== 0) return word;
  const page = ((stored - (position >>> 12)) << 14) >> 14;
  return (word & 0x9000001f) | ((page & 3) << 29) | ((page & 0x1ffffc) << 3);
});

/** `bl`: two halfwords, each with 11 bits of the target. */
const thumb: Filter = (bytes, position) => {
  let at = 0;
  for (; at + 4 <= bytes.length; at += 2) {
    if ((bytes[at + 1] & 0xf8) !== 0xf0 || (bytes[at + 3] & 0xf8) !== 0xf8) continue;
    const pair = readU32(bytes, at, 'little');
    const target = (((pair & 0x7ff) << 11) | ((pair >>> 16) & 0x7ff)) - ((position + at + 4) >>> 1);
    writeU32(bytes, at, 'little', (0xf800f000 | ((target >>> 11) & 0x7ff) | ((target & 0x7ff) << 16)) >>> 0);
    at += 2;
  }
  return at;
};

/** For each template of a bundle from 16 on, a bit for each of its three slots that holds a branch. */
const IA64_BRANCH_SLOTS = [4, 4, 6, 6, 0, 0, 7, 7, 4, 4, 0, 0, 4, 4, 0, 0];

/** `br.call`. A bundle of 16 bytes is a template of 5 bits and three slots of 41. */
const ia64: Filter = (bytes, position) => {
  let at = 0;
  for (; at + 16 <= bytes.length; at += 16) {
    const slots = bytes[at] & 0x10 ? IA64_BRANCH_SLOTS[bytes[at] & 0x0f] : 0;
    for (let slot = 0; slot < 3; slot++) {
      if (((slots >> slot) & 1) === 0) continue;
      // The fields that matter are bits 9 to 40 of the slot, which lie within five bytes.
      const firstBit = 5 + 41 * slot + 9;
      const start = at + (firstBit >> 3);
      const shift = firstBit & 7;
      const low = readU32(bytes, start, 'little');
      const high = shift === 0 ? 0 : bytes[start + 4] << (32 - shift);
      const fields = (low >>> shift) | high;
      if (fields >>> 28 !== 5 || (fields & 7) !== 0) continue;
      const target = (((fields >>> 4) & 0xfffff) | ((fields >>> 7) & 0x100000)) - ((position + at) >>> 4);
      const flipped = (fields ^ (((target & 0xfffff) << 4) | ((target & 0x100000) << 7))) & 0x08fffff0;
      writeU32(bytes, start, 'little', (low ^ (flipped << shift)) >>> 0);
      if (shift > 0) bytes[start + 4] ^= flipped >>> (32 - shift);
    }
  }
  return at;
};

const isSignByte = (byte: number): boolean => byte === 0 || byte === 0xff;

/**
 * `call` and `jmp` with a near target, whose top byte is 00 or FF. Instructions have no alignment, so an opcode may lie
 * within the operand of one that was passed over. The encoder keeps that earlier one from looking near, by inverting.
 */
function x86(): Filter {
  /** Bit n is set if an opcode was passed over n + 1 bytes back. */
  let passedOver = 0;
  return (bytes, position) => {
    let recent = passedOver;
    let at = 0;
    for (; at + 5 <= bytes.length; at++) {
      const earlier = recent & 7;
      recent = earlier << 1;
      if ((bytes[at] & 0xfe) !== 0xe8) continue;
      const back = 32 - Math.clz32(earlier);
      const isAmbiguous =
        earlier !== 0 && ((earlier & (earlier - 1)) !== 0 || isSignByte(bytes[at + 4 - back]));
      if (isAmbiguous || !isSignByte(bytes[at + 4])) {
        recent |= 1;
        continue;
      }
      const next = (position + at + 5) | 0;
      let target = (readU32(bytes, at + 1, 'little') - next) | 0;
      if (back > 0 && isSignByte((target >>> (24 - 8 * back)) & 0xff))
        target = ((target ^ (-1 >>> (8 * back))) - next) | 0;
      writeU32(bytes, at + 1, 'little', ((target << 7) >> 7) >>> 0);
      at += 4;
      recent = 0;
    }
    passedOver = recent;
    return at;
  };
}

const AUIPC = 0x17;
/** The encoder marks a pair that it has converted as an `auipc` into x2, which real code does not use. */
const CONVERTED_PAIR = AUIPC | (2 << 7);

/** `jal` into x1 or x5, whose target is stored big-endian. Returns how far to move on. */
function restoreJal(bytes: Uint8Array, at: number, position: number): number {
  if ((bytes[at + 1] & 0x0d) !== 0) return 2;
  const target = (((bytes[at + 1] & 0xf0) << 13) | (bytes[at + 2] << 9) | (bytes[at + 3] << 1)) - position;
  const immediate =
    (target & 0xff000) | ((target & 0x800) << 9) | ((target & 0x7fe) << 20) | ((target & 0x100000) << 11);
  writeU32(bytes, at, 'little', ((readU32(bytes, at, 'little') & 0xfff) | immediate) >>> 0);
  return 4;
}

/** `auipc` and the instruction that uses its register. Returns how far to move on. */
function restoreAuipc(bytes: Uint8Array, at: number, position: number): number {
  const first = readU32(bytes, at, 'little');
  const second = readU32(bytes, at + 4, 'little');
  const writePair = (newFirst: number, newSecond: number): number => {
    writeU32(bytes, at, 'little', newFirst >>> 0);
    writeU32(bytes, at + 4, 'little', newSecond >>> 0);
    return 8;
  };
  const isIntoX0OrX2 = (first & 0xe80) === 0;
  if (!isIntoX0OrX2) {
    if ((((first << 8) ^ second) & 0xf8003) !== 3) return 6;
    // The input happened to look like a converted pair, so the encoder gave it the form of a plain one.
    return writePair(CONVERTED_PAIR | (second << 12), (first & 0xfffff000) | (second >>> 20));
  }
  const register = first >>> 27;
  if ((first & 0x3fff) !== (0x3000 | CONVERTED_PAIR) || (register & 0x1d) === 0) return 4;
  const target = (readU32(bytes, at + 4, 'big') - position) | 0;
  return writePair(
    AUIPC | (register << 7) | ((target + 0x800) & 0xfffff000),
    (first >>> 12) | (target << 20),
  );
}

const riscV: Filter = (bytes, position) => {
  let at = 0;
  while (at + 8 <= bytes.length) {
    if (bytes[at] === 0xef) at += restoreJal(bytes, at, (position + at) | 0);
    else if ((bytes[at] & 0x7f) === AUIPC) at += restoreAuipc(bytes, at, (position + at) | 0);
    else at += 2;
  }
  return at;
};

/** Each byte is stored as its difference from the one `distance` before it. */
export function deltaFilter(distance: number): Filter {
  const history = new Uint8Array(256);
  return (bytes, position) => {
    for (let at = 0; at < bytes.length; at++) {
      bytes[at] += history[(position + at - distance) & 0xff];
      history[(position + at) & 0xff] = bytes[at];
    }
    return bytes.length;
  };
}

const STATELESS: Readonly<Record<number, Filter>> = {
  [FILTER.powerPc]: powerPc,
  [FILTER.ia64]: ia64,
  [FILTER.arm]: arm,
  [FILTER.thumb]: thumb,
  [FILTER.sparc]: sparc,
  [FILTER.arm64]: arm64,
  [FILTER.riscV]: riscV,
};

/** A filter for one block, or undefined if the ID is not that of a branch filter. */
export function branchFilter(id: number): Filter | undefined {
  return id === FILTER.x86 ? x86() : STATELESS[id];
}
