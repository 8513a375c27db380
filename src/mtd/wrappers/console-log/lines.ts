// Reads the lines of a console log: what U-Boot's `md` prints, and the commands that say what was asked for.
import { copyOf, type Endian, fromHex } from '../../../base/bytes.js';
import { fromBytes } from '../../../base/names.js';
import { KIB } from '../../../base/numbers.js';
import { type ByteSource, piecesOf } from '../../store/source.js';
import { reverseWords } from '../swapped/source.js';

/** `md` prints this many bytes on every line but the last. */
export const LINE_BYTES = 16;
/** Anything longer is not from `md`, and only its end is looked at. */
const LONGEST_LINE = KIB;
/** The upper digits of a 64-bit address are the same throughout a dump, and would not fit a number. */
const ADDRESS_DIGITS = 12;
const WORD_SIZES: Readonly<Record<string, number>> = { b: 1, w: 2, l: 4, q: 8 };

/** A terminal's colour and cursor codes, and the NULs of UTF-16 or of a noisy line. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are what is to be removed
const NOISE = /\x1b\[[\d;?]*[A-Za-z]|\0/g;
/** In UTF-8. A log that is copied from a web page has these. */
export const NO_BREAK_SPACE = '\xc2\xa0';
/** Anything may come first, such as a timestamp. */
const ADDRESS = /(?<![\da-f])([\da-f]{8,16}):(?=[ \t])/i;
const WORD = /[ \t]([\da-f]+)(?![^ \t])/iy;
const MD_COMMAND = /\bmd(?:\.([bwlq]))?\s+(?:0x)?([\da-f]{1,16})\s+(?:0x)?([\da-f]{1,12})\b/i;
const READ_COMMAND =
  /\b(?:sf|nand)\s+read(?:\.[ei]|\.jffs2)?\s+(?:0x)?([\da-f]{1,16})\s+(?:0x)?([\da-f]{1,12})\s+(?:0x)?([\da-f]{1,12})\b/i;

/** The lines of a file, whichever way they end. Empty ones count, so that line numbers are an editor's. */
export function* linesOf(source: ByteSource): Generator<string> {
  let rest = '';
  for (const { bytes } of piecesOf(source)) {
    const text = (rest + fromBytes(bytes)).replace(NOISE, '').replaceAll(NO_BREAK_SPACE, ' ');
    // A final CR waits for the next piece, which may start with its LF.
    const lines = text.split(/\r?\r?\n|\r(?!$)/);
    rest = (lines.pop() ?? '').slice(-LONGEST_LINE);
    for (const line of lines) yield line.slice(-LONGEST_LINE);
  }
  yield rest.replace(/\r$/, '');
}

const addressOf = (digits: string): number => Number.parseInt(digits.slice(-ADDRESS_DIGITS), 16);

export interface DumpLine {
  address: number;
  wordSize: number;
  /** In the order of their digits, and so as a big-endian CPU would hold them. Empty if they cannot be read. */
  printed: Uint8Array;
  /** The ASCII column, without spaces: terminals and editors trim those. */
  column: string;
}

export function parseDumpLine(line: string): DumpLine | undefined {
  const match = ADDRESS.exec(line);
  if (!match) return undefined;
  let at = match.index + match[0].length;
  let digits = '';
  let wordDigits = 0;
  while (digits.length < 2 * LINE_BYTES) {
    WORD.lastIndex = at;
    const word = WORD.exec(line)?.[1];
    if (word === undefined || (wordDigits > 0 && word.length !== wordDigits)) break;
    wordDigits = word.length;
    digits += word;
    at = WORD.lastIndex;
  }
  const wordSize = wordDigits / 2;
  const isWhole = Object.values(WORD_SIZES).includes(wordSize);
  return {
    address: addressOf(match[1]),
    wordSize: isWhole ? wordSize : 1,
    printed: fromHex(isWhole ? digits : ''),
    column: line.slice(at).replace(/[ \t]/g, ''),
  };
}

/** The line's bytes as they lay in memory. */
export function bytesOf({ printed, wordSize }: DumpLine, endian: Endian): Uint8Array {
  return endian === 'big' || wordSize === 1 ? printed : reverseWords(copyOf(printed), wordSize);
}

/** Whether the ASCII column, which is always in the order of memory, shows these bytes. */
export function columnShows({ column }: DumpLine, bytes: Uint8Array): boolean {
  let expected = '';
  for (const byte of bytes) {
    if (byte !== 0x20) expected += byte > 0x20 && byte < 0x7f ? String.fromCharCode(byte) : '.';
  }
  // Some versions print the letters of Latin-1, which a terminal may have saved as UTF-8.
  const readings = /[\x80-\xff]/.test(column)
    ? [/[\x80-\xff]/g, /[\xc2\xc3][\x80-\xbf]|\xef\xbf\xbd/g].map((letter) => column.replace(letter, '.'))
    : [column];
  // After a full line, the column may be cut short or run into other output. A short line may have lost a word.
  if (bytes.length < LINE_BYTES) return column === '' || readings.includes(expected);
  return readings.some((text) => text.startsWith(expected) || expected.startsWith(text));
}

export interface Command {
  address: number;
  length: number;
}

/** Such as `md.b 0x21000000 0x10000`. The count is of words, and in hex like all of U-Boot's numbers. */
export function parseMdCommand(line: string): Command | undefined {
  const match = MD_COMMAND.exec(line);
  if (!match) return undefined;
  const wordSize = WORD_SIZES[(match[1] ?? 'l').toLowerCase()];
  return { address: addressOf(match[2]), length: Number.parseInt(match[3], 16) * wordSize };
}

/** Such as `sf read 0x21000000 0x50000 0x10000`, which copies flash into memory. */
export function parseReadCommand(line: string): (Command & { flashOffset: number }) | undefined {
  const match = READ_COMMAND.exec(line);
  if (!match) return undefined;
  const flashOffset = Number.parseInt(match[2], 16);
  return { address: addressOf(match[1]), flashOffset, length: Number.parseInt(match[3], 16) };
}
