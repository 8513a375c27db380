// Splits the text files that users hand us into lines, however their editor saved them.

import { concat, copyOf } from '../../base/bytes.js';
import { FlashfsError } from '../../base/errors.js';
import { fromBytes, isText } from '../../base/names.js';
import { formatSize, KIB, MIB } from '../../base/numbers.js';

export interface Line {
  /** For messages: the file's name and the line's number. */
  place: string;
  text: string;
}

export interface TextFile {
  name: string;
  lines: Line[];
}

const LARGEST_TEXT = 64 * MIB;
const MOST_LINES = 1_000_000;
/** Room for the largest xattr in hex. */
const LONGEST_LINE = 160 * KIB;

const overLimit = (what: string, most: string): FlashfsError =>
  new FlashfsError('limit', `${what} is over ${most}; is it text?`);

export function readAll(content: Iterable<Uint8Array>, name: string): Uint8Array {
  const pieces: Uint8Array[] = [];
  let size = 0;
  for (const piece of content) {
    size += piece.length;
    if (size > LARGEST_TEXT) throw overLimit(name, formatSize(LARGEST_TEXT));
    pieces.push(copyOf(piece));
  }
  return concat(pieces);
}

/** Without a byte-order mark, UTF-16 shows in the zero half of its first character, which is ASCII. */
function utf16Order([first, second]: Uint8Array): string | undefined {
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0)) return 'utf-16be';
  return undefined;
}

function trimmedUnlessComment(raw: string): string | undefined {
  const text = raw.trim();
  return text === '' || text.startsWith('#') ? undefined : text;
}

/**
 * By default, every line that is neither blank nor a `#` comment, trimmed. `name` is safe to print.
 * `textOf` gives what counts of a line, or undefined to leave it out.
 */
export function linesOf(
  content: Iterable<Uint8Array>,
  name: string,
  textOf: (raw: string) => string | undefined = trimmedUnlessComment,
): (Line & { number: number })[] {
  const bytes = readAll(content, name);
  const encoding = utf16Order(bytes) ?? 'utf-8';
  const isSound = encoding === 'utf-8' && isText(fromBytes(bytes));
  const lines = new TextDecoder(encoding).decode(bytes).split(/\r\n|\r|\n/, MOST_LINES + 1);
  if (lines.length > MOST_LINES) throw overLimit(name, `${MOST_LINES} lines`);
  return lines.flatMap((raw, index) => {
    const text = textOf(raw);
    const place = `${name}:${index + 1}`;
    if (text === undefined) return [];
    // A code page cannot be told from another, and a guess would put a wrong name in the image.
    if (text.includes('\0') || (!isSound && text.includes('\ufffd'))) {
      throw new FlashfsError('invalid', `${place}: this is not UTF-8 or UTF-16 text; save the file as UTF-8`);
    }
    if (text.length > LONGEST_LINE) throw overLimit(`${place}: the line`, formatSize(LONGEST_LINE));
    return [{ place, text, number: index + 1 }];
  });
}
