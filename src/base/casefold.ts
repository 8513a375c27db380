// Case folding of names, as Linux does it for a case-insensitive directory. The folded name is hashed to place its
// directory entry, so one byte of difference would hide the file from the driver.
//
// Linux decomposes each character (NFD), folds its case, drops the default-ignorable characters, and sorts each run of
// combining marks by class. For example, `É` becomes `e` followed by a combining acute accent. Its tables are frozen at
// Unicode 12.1. We use the runtime's tables in place of a copy of those, and apply them only to the characters that
// 12.1 knows (`AFFECTED`). The rest of this file follows what Linux does with a name that is not quite UTF-8.

import { type ByteString, fromText, isText, toText } from './names.js';

/** Linux folds into a buffer of 255 bytes, which must hold a final NUL too. */
const MAX_FOLDED_LENGTH = 254;

/** The default-ignorable code points of Unicode 12.1. */
const IGNORABLE = `
  ad 34f 61c 115f-1160 17b4-17b5 180b-180e 200b-200f 202a-202e 2060-206f 3164 fe00-fe0f feff ffa0
  fff0-fff8 1bca0-1bca3 1d173-1d17a e0000-e0fff`;

/**
 * Spans that cover every character that Unicode 12.1 folds, decomposes or reorders, and no code point
 * that it leaves unassigned. Unicode never changes those properties of an assigned character, so the
 * runtime's tables are right inside the spans, however new they are.
 */
const AFFECTED = `
  41-5a b5-34e 350-376 37e-37f 385-38a 38c 38e-3a1 3a3-52e 531-556 587 591-5c7 610-61a 622-6ed 711-74a
  7eb-7f3 7fd-82d 859-85b 8d3-95f 9bc 9cb-9cd 9dc-9dd 9df 9fe a33 a36 a3c a4d a59-a5b a5e abc acd b3c b48
  b4b-b4d b5c-b5d b94 bca-bcd c48 c4d c55-c56 cbc-cc0 cc7-cc8 cca-ccd d3b-d3c d4a-d4d dca dda-dde e38-e3a
  e48-e4b eb8-eba ec8-ecb f18-f43 f4d-f69 f71-f93 f9d-fb9 fc6 1026-10c5 10c7 10cd 135d-135f 13f8-13fd
  1714 1734 17d2-17dd 18a9 1939-193b 1a17-1a18 1a60-1a7c 1a7f 1ab0-1abd 1b06-1b44 1b6b-1b73 1baa-1bf3
  1c37 1c80-1c88 1c90-1cba 1cbd-1cbf 1cd0-1cf9 1dc0-1df9 1dfb-1f15 1f18-1f1d 1f20-1f45 1f48-1f4d
  1f50-1f57 1f59 1f5b 1f5d 1f5f-1f7d 1f80-1fb4 1fb6-1fc4 1fc6-1fd3 1fd6-1fdb 1fdd-1fef 1ff2-1ff4
  1ff6-1ffd 2000-2001 20d0-20f0 2126-2183 219a-232a 24b6-2adc 2c00-2c2e 2c60-2cf2 2d7f 2de0-2dff
  302a-302f 304c-3094 3099-30fe a640-a6f1 a722-a7be a7c2-a7c6 a806 a8c4 a8e0-a953 a9b3-a9c0 aab0-aac1
  aaf6 ab70-abed ac00-d7a3 f900-fa6d fa70-fad9 fb00-fb06 fb13-fb17 fb1d-fb36 fb38-fb3c fb3e fb40-fb41
  fb43-fb44 fb46-fb4e fe20-fe2f ff21-ff3a 101fd 102e0 10376-1037a 10400-10427 104b0-104d3 10a0d-10a0f
  10a38-10a3a 10a3f 10ae5-10ae6 10c80-10cb2 10d24-10d27 10f46-10f50 11046 1107f-110ba 11100-11134 11173
  111c0-111ca 11235-11236 112e9-112ea 1133b-1133c 1134b-1134d 11366-1136c 11370-11374 11442-11446 1145e
  114bb-114c3 115ba-115c0 1163f 116b6-116b7 1172b 11839-1183a 118a0-118bf 119e0 11a34-11a47 11a99 11c3f
  11d42-11d45 11d97 16af0-16af4 16b30-16b36 16e40-16e5f 1bc9e 1d15e-1d172 1d17b-1d1c0 1d242-1d244
  1e000-1e006 1e008-1e018 1e01b-1e021 1e023-1e024 1e026-1e02a 1e130-1e136 1e2ec-1e2ef 1e8d0-1e8d6
  1e900-1e94a 2f800-2fa1d`;

function characterClass(spans: string): string {
  return `[${spans.replace(/[0-9a-f]+/g, '\\u{$&}').replace(/\s/g, '')}]`;
}

/**
 * A stray is a UTF-8 continuation byte outside any sequence. Linux accepts one unless it starts the name, so Latin-1
 * text such as `20\xb0C` does get folded. While we fold, a lone surrogate stands for each such byte.
 */
const STRAYS = 'dc80-dcbf';
const STRAY_BASE = 0xdc00;
const STRAY = new RegExp(characterClass(STRAYS), 'u');
/** One UTF-8 sequence, as long as its first byte announces, or else one byte. */
const SEQUENCE = /[\xc0-\xdf].|[\xe0-\xef].{2}|[\xf0-\xff].{3}|./gs;

/** Marks are sorted within a run only: even an ignorable that is dropped keeps two runs apart. */
const RUN_OR_IGNORABLE = new RegExp(
  `(${characterClass(`${AFFECTED} ${STRAYS}`)}+)|${characterClass(IGNORABLE)}`,
  'gu',
);
/** The one mark of the highest combining class. */
const LAST_MARK = '\u0345';
const CHEROKEE = /\p{Script=Cherokee}/u;
const DOTLESS_I = '\u0131';

/** Full case folding, which JavaScript lacks. One character at a time, so a final sigma is not special. */
function foldCharacter(character: string): string {
  if (character === DOTLESS_I) return character;
  // Going through both cases takes the capital sharp s to 'ss'.
  const upper = character.toLowerCase().toUpperCase();
  return CHEROKEE.test(character) ? upper : upper.toLowerCase();
}

/** Whether both are combining marks and the first has the higher class, so that normalizing swaps them. */
const sortsAfter = (first: string, second: string): boolean =>
  (first + second).normalize('NFD') !== first + second;

/**
 * Sorts a group of marks with strays among them. Linux goes through the group once to find the classes, and once more
 * for each class to copy its marks. It copies the strays on every pass, so they appear several times.
 */
function sortAmongStrays(group: readonly string[]): string {
  const marks = group.filter((part) => !STRAY.test(part));
  const sorted = [...marks.join('').normalize('NFD')];
  const classes = sorted.filter((mark, index) => index === 0 || sortsAfter(mark, sorted[index - 1]));
  const passes = classes.map((mark) =>
    group.filter((part) => !sortsAfter(mark, part) && !sortsAfter(part, mark)),
  );
  return [...group.filter((part) => STRAY.test(part)), ...passes.flat()].join('');
}

function sortMarks(text: string): string {
  if (!STRAY.test(text)) return text.normalize('NFD');
  let sorted = '';
  let group: string[] = [];
  for (const part of text) {
    if (sortsAfter(LAST_MARK, part) || (group.length > 0 && STRAY.test(part))) {
      group.push(part);
    } else {
      sorted += sortAmongStrays(group) + part;
      group = [];
    }
  }
  return sorted + sortAmongStrays(group);
}

function foldRun(run: string): string {
  let folded = '';
  // Linux sorts marks only after folding, which matters because U+0345 folds from a mark to a letter.
  for (const character of run) {
    for (const part of character.normalize('NFD')) folded += foldCharacter(part);
  }
  return sortMarks(folded);
}

function foldText(text: string): string {
  return text.replace(RUN_OR_IGNORABLE, (_, run?: string) => foldRun(run ?? ''));
}

/** Folds a name that is not UTF-8. The result is empty if anything but strays is wrong with it. */
function foldWithStrays(name: ByteString): string {
  let text = '';
  for (const [match] of name.matchAll(SEQUENCE)) {
    const sequence = match as ByteString;
    const escaped = String.fromCharCode(STRAY_BASE + sequence.charCodeAt(0));
    if (isText(sequence)) text += toText(sequence);
    else if (text !== '' && STRAY.test(escaped)) text += escaped;
    else return '';
  }
  const bytesOf = (part: string): string =>
    STRAY.test(part) ? String.fromCharCode(part.charCodeAt(0) - STRAY_BASE) : fromText(part);
  return Array.from(foldText(text), bytesOf).join('');
}

function fold(name: ByteString): string {
  if (!isText(name)) return foldWithStrays(name);
  const text = toText(name);
  const isAscii = text.length === name.length;
  return isAscii ? text.toLowerCase() : fromText(foldText(text));
}

/**
 * The form in which a case-folding directory hashes and compares a name (encoding utf8-12.1, as in Linux 6.1).
 * Undefined if Linux cannot decode the name, or its folded form is empty or too long. F2FS then takes the name as plain
 * bytes, or in strict mode refuses it.
 */
export function foldName(name: ByteString): ByteString | undefined {
  const folded = fold(name) as ByteString;
  return folded.length > 0 && folded.length <= MAX_FOLDED_LENGTH ? folded : undefined;
}

/** As ext4 hashes a name: its folded form may be empty or of any length, and a name that cannot be decoded stays as it is. */
export function foldNameOfAnyLength(name: ByteString): ByteString {
  const folded = fold(name) as ByteString;
  return folded.length > 0 || isText(name) ? folded : name;
}
