// Splits a line of a rules file into words.
import { FlashfsError } from '../../base/errors.js';

export interface Word {
  text: string;
  /** A quoted word is never a keyword. */
  isQuoted: boolean;
}

/** Word processors replace straight quotes by curly ones. */
const QUOTED = /"([^"]*)"|'([^']*)'|[“„]([^“”]*)[“”]|‘([^’]*)’/;
const BARE = /(?:\\.|[^\s,;])+/;
const WORD = new RegExp(`${QUOTED.source}|${BARE.source}`, 'gu');
const OPENING_QUOTE = /^["'“„‘]/;

/** They come along when text is copied from a web page, and would make a name that matches nothing. */
export const withoutInvisibles = (text: string): string => text.replace(/[\u00ad\u200b\u2060\ufeff]/g, '');

/** Spaces, commas and semicolons separate words, and a word that starts with `#` begins a comment. */
export function wordsOf(line: string): Word[] {
  const words: Word[] = [];
  for (const [whole, ...inQuotes] of line.matchAll(WORD)) {
    const quoted = inQuotes.find((text) => text !== undefined);
    if (whole.startsWith('#')) break;
    if (quoted === undefined && OPENING_QUOTE.test(whole))
      throw new FlashfsError('invalid', 'a quote is not closed');
    words.push({ text: quoted ?? whole, isQuoted: quoted !== undefined });
  }
  return words;
}
