// How a file's bytes are shown: as text, as a picture, or in hex.
import { escapeControls } from '../../base/names.js';

const OFFSET_DIGITS = 8;
const LONGEST_LINE = 2000;

/** Undefined unless it is UTF-8 without NULs. A file that was cut short may end inside a character. */
export function textOf({ bytes, isWhole }: { bytes: Uint8Array; isWhole: boolean }): string | undefined {
  if (bytes.includes(0)) return undefined;
  try {
    return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes, { stream: !isWhole });
  } catch {
    return undefined;
  }
}

export function linesOf(text: string): string[] {
  const lines = text.split('\n');
  if (lines.at(-1) === '') lines.pop();
  return lines;
}

/** Control characters, and those that reverse the direction of text, are spelt out. */
export function shownLine(line: string): string {
  const shown = line.slice(0, LONGEST_LINE).split('\t').map(escapeControls).join('\t');
  return line.length > LONGEST_LINE ? `${shown}… (${line.length - LONGEST_LINE} more characters)` : shown;
}

/** Whether a cut at this index would split a character that takes two UTF-16 units. */
const splitsCharacter = (text: string, index: number): boolean => (text.codePointAt(index - 1) ?? 0) > 0xffff;

/** A line in three parts: the start and the end that it shares with `other`, and what lies between. */
export function shownChange(line: string, other: string): { before: string; changed: string; after: string } {
  const shorter = Math.min(line.length, other.length);
  let start = 0;
  while (start < shorter && line[start] === other[start]) start++;
  let shared = 0;
  while (shared < shorter - start && line.at(-1 - shared) === other.at(-1 - shared)) shared++;
  let end = line.length - shared;
  if (splitsCharacter(line, start)) start--;
  if (splitsCharacter(line, end)) end++;
  const skipped = Math.max(0, start - LONGEST_LINE);
  return {
    before: (skipped > 0 ? `(${skipped} characters) …` : '') + shownLine(line.slice(skipped, start)),
    changed: shownLine(line.slice(start, end)),
    after: shownLine(line.slice(end)),
  };
}

export const hexLineCount = (size: number, width: number): number => Math.ceil(size / width);

export function hexLine(bytes: Uint8Array, line: number, width: number): string {
  const start = line * width;
  const row = [...bytes.subarray(start, start + width)];
  const digits = row.map((byte) => byte.toString(16).padStart(2, '0')).join(' ');
  const letters = String.fromCharCode(...row).replace(/[^ -~]/g, '.');
  return `${start.toString(16).padStart(OFFSET_DIGITS, '0')}  ${digits.padEnd(3 * width)} ${letters}`;
}

/** Only formats that cannot hold a script or a link. SVG can, so it is shown as text. */
const PICTURES: readonly [type: string, start: RegExp][] = [
  ['image/png', /^\x89PNG/],
  ['image/jpeg', /^\xff\xd8\xff/],
  ['image/gif', /^GIF8[79]a/],
  ['image/webp', /^RIFF.{4}WEBP/s],
  ['image/bmp', /^BM.{4}\0{4}/s],
  ['image/x-icon', /^\0\0\cA\0[^\0]\0/],
];
const LONGEST_SIGNATURE = 12;

export function pictureTypeOf(bytes: Uint8Array): string | undefined {
  const start = String.fromCharCode(...bytes.subarray(0, LONGEST_SIGNATURE));
  return PICTURES.find(([, signature]) => signature.test(start))?.[0];
}
