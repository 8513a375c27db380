import { FlashfsError } from './errors.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;
export const MAX_U16 = 0xffff;
export const MAX_U32 = 0xffffffff;

/** A half-open span of bytes. */
export interface Range {
  start: number;
  end: number;
}

export function alignUp(value: number, unit: number): number {
  return Math.ceil(value / unit) * unit;
}

export function alignDown(value: number, unit: number): number {
  return Math.floor(value / unit) * unit;
}

export function isPowerOfTwo(value: number): boolean {
  return value >= 1 && 2 ** Math.round(Math.log2(value)) === value;
}

export function gcd(a: number, b: number): number {
  return b === 0 ? a : gcd(b, a % b);
}

/** How many bits of a 32-bit word are set. */
export function bitCount(word: number): number {
  let count = 0;
  for (let rest = word | 0; rest !== 0; rest &= rest - 1) count++;
  return count;
}

export function sum<T>(items: Iterable<T>, amount: (item: T) => number): number {
  let total = 0;
  for (const item of items) total += amount(item);
  return total;
}

export function hex(value: number, digits = 0): string {
  return `0x${value.toString(16).padStart(digits, '0')}`;
}

export function plural(count: number, noun: string, many = `${noun}s`): string {
  return `${count} ${count === 1 ? noun : many}`;
}

const UNIT_LETTERS = 'KMGT';

/** Reads `65536`, `0x10000`, `64k`, `64K`, `64KB` or `64KiB`; likewise M, G and T. */
export function parseSize(text: string): number {
  const match = /^(0x[0-9a-f]+|\d+(?:\.\d+)?) ?(?:([kmgt])(?:i?b)?|b)?$/i.exec(text.trim());
  const power = match?.[2] ? UNIT_LETTERS.indexOf(match[2].toUpperCase()) + 1 : 0;
  const size = match ? Number(match[1]) * KIB ** power : Number.NaN;
  if (!Number.isSafeInteger(size)) {
    throw new FlashfsError('usage', `'${text}' is not a size; write it like 65536, 0x10000, 64k or 16M`);
  }
  return size;
}

/** For people: `512 B`, `64 KiB`, `1.5 MiB`. */
export function formatSize(bytes: number): string {
  let power = 0;
  while (power < UNIT_LETTERS.length && bytes >= KIB ** (power + 1)) power++;
  if (power === 0) return `${bytes} B`;
  return `${Number((bytes / KIB ** power).toFixed(1))} ${UNIT_LETTERS[power - 1]}iB`;
}

/** For a command line: the shortest spelling that `parseSize` reads back exactly. */
export function sizeArgument(bytes: number): string {
  let power = 0;
  while (power < UNIT_LETTERS.length && bytes > 0 && bytes % KIB ** (power + 1) === 0) power++;
  return power === 0 ? `${bytes}` : `${bytes / KIB ** power}${UNIT_LETTERS[power - 1]}`;
}
