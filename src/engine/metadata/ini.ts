// The syntax of the iniparser library, which ubinize reads its configuration with.
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { type Line, linesOf } from './text-file.js';

export interface IniSection {
  /** In lower case, as the keys are. */
  name: string;
  place: string;
  values: Map<string, Line>;
}

const COMMENT = /^\s*[#;]/;
const SECTION = /^\[([^\]]*)\]\s*(?:[#;].*)?$/;
const CURLY_QUOTE = /^[\u2018-\u201f]/;
const CONTINUATION = '\\';

/** A comment may be in any encoding. All that counts of it is whether it continues on the next line. */
function withEmptyComment(raw: string): string {
  const text = raw.trimEnd();
  if (!COMMENT.test(text)) return text;
  return text.endsWith(CONTINUATION) ? `;${CONTINUATION}` : ';';
}

/** The lines that are neither blank nor comments. One that ends with a backslash is joined to the next. */
export function iniLinesOf(content: Iterable<Uint8Array>, name: string): Line[] {
  const lines: Line[] = [];
  let continues = false;
  for (const { place, text } of linesOf(content, name, withEmptyComment)) {
    if (!continues) lines.push({ place, text: '' });
    continues = text.endsWith(CONTINUATION);
    lines[lines.length - 1].text += continues ? text.slice(0, -1) : text;
  }
  return lines
    .map(({ place, text }) => ({ place, text: text.trim() }))
    .filter(({ text }) => text !== '' && !COMMENT.test(text));
}

/** Quotes keep spaces, `#` and `;`. Without them, those two signs start a comment. */
function unquoted(text: string, place: string): string {
  const [quote] = text;
  if (CURLY_QUOTE.test(text))
    throw new FlashfsError(
      'invalid',
      `${place}: the quote ${quote} would be part of the value; use straight quotes`,
    );
  if (quote === '"' || quote === "'") return text.slice(1).split(quote)[0];
  return text.split(/[#;]/)[0].trim();
}

/** Sections of the same name are one, and the last value of a key counts. */
export function parseIni(lines: readonly Line[], warn: (message: string) => void): IniSection[] {
  const sections = new Map<string, IniSection>();
  let current: IniSection | undefined;
  for (const { place, text } of lines) {
    const name = SECTION.exec(text)?.[1].trim().toLowerCase();
    if (name !== undefined) {
      current = sections.get(name) ?? { name, place, values: new Map() };
      if (sections.has(name))
        warn(`${place}: [${name}] is also at ${current.place}, so the two are one section`);
      sections.set(name, current);
      continue;
    }
    const equals = text.indexOf('=');
    if (equals < 1)
      throw new FlashfsError(
        'invalid',
        `${place}: '${escapeControls(text)}' is neither [SECTION] nor KEY=VALUE`,
      );
    const key = text.slice(0, equals).trim().toLowerCase();
    const value = unquoted(text.slice(equals + 1).trim(), place);
    const earlier = current?.values.get(key);
    if (!current) warn(`${place}: '${key}' is ignored, because it comes before the first [SECTION]`);
    if (earlier && earlier.text !== value) warn(`${place}: this ${key} replaces the one at ${earlier.place}`);
    current?.values.set(key, { place, text: value });
  }
  return [...sections.values()];
}
