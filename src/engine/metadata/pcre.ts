// Translates the PCRE patterns of file_contexts for JavaScript. Both sides hold one byte per character.
// A form whose meaning could differ is refused, since JavaScript takes most unknown ones as literal text.

import { FlashfsError } from '../../base/errors.js';
import { type ByteString, printable } from '../../base/names.js';
import { MAX_U16 } from '../../base/numbers.js';

export interface Token {
  kind: 'literal' | 'quantifier' | 'group' | 'lookaround' | 'close' | 'or' | 'other';
  /** In JavaScript's syntax. */
  source: string;
  /** The byte that a literal stands for. */
  byte?: string;
}

const LONGEST_PATTERN = 4096;
const POSIX_CLASSES = new Map(
  Object.entries({
    alnum: /[0-9A-Za-z]/,
    alpha: /[A-Za-z]/,
    ascii: /[^\x80-\xff]/,
    blank: /[ \t]/,
    cntrl: /[^ -~\x80-\xff]/,
    digit: /\d/,
    graph: /[!-~]/,
    lower: /[a-z]/,
    print: /[ -~]/,
    punct: /[!-/:-@[-`{-~]/,
    space: /[ \t-\r]/,
    upper: /[A-Z]/,
    word: /\w/,
    xdigit: /[0-9A-Fa-f]/,
  }),
);
const CLASS_ESCAPES = new Map(
  Object.entries({ d: /\d/, w: /\w/, s: /[ \t-\r]/, h: /[ \t\xa0]/, v: /[\n-\r\x85]/ }),
);
const BYTE_ESCAPES = new Map(Object.entries({ a: '\x07', e: '\x1b', f: '\f', n: '\n', r: '\r', t: '\t' }));
/** PCRE's `$` also matches before a final newline. */
const END = '(?=\\n?$)';
const ASSERTIONS = new Map(
  Object.entries({ '^': '^', $: END, '\\A': '^', '\\Z': END, '\\z': '$', '\\b': '\\b', '\\B': '\\B' }),
);
const ALL_BYTES = Array.from({ length: 256 }, (_, code) => String.fromCharCode(code));

const escaped = (byte: string): string => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`;
const literal = (byte: string): Token => ({ kind: 'literal', source: escaped(byte), byte });
const refuse = (reason: string): FlashfsError => new FlashfsError('invalid', reason);
const unsupported = (form: string): FlashfsError =>
  refuse(`'${printable(form as ByteString)}' is not supported`);

/** What goes between the brackets of a class. */
function membersOf(set: RegExp, isNegated: boolean): string {
  return ALL_BYTES.filter((byte) => set.test(byte) !== isNegated)
    .map(escaped)
    .join('');
}

class Scanner {
  private rest: string;

  constructor(pattern: string) {
    this.rest = pattern;
  }

  *tokens(): Generator<Token> {
    while (this.rest !== '') {
      const quoted = this.take(/^\\Q(.*?)(?:\\E|$)/s);
      if (quoted) yield* [...quoted[1]].map(literal);
      else yield this.operator() ?? this.atom();
    }
  }

  private take(form: RegExp): RegExpExecArray | null {
    const match = form.exec(this.rest);
    if (match) this.rest = this.rest.slice(match[0].length);
    return match;
  }

  private operator(): Token | undefined {
    const quantifier = this.take(/^(?:[*+?]|\{\d+(?:,\d*)?\})([?+]?)/);
    if (quantifier?.[1] === '+') throw unsupported(quantifier[0]);
    if (quantifier?.[0].match(/\d+/g)?.some((count) => Number(count) > MAX_U16))
      throw refuse(`a count is over ${MAX_U16}`);
    if (quantifier) return { kind: 'quantifier', source: quantifier[0] };
    const lookaround = this.take(/^\(\?<?[=!]/);
    if (lookaround) return { kind: 'lookaround', source: lookaround[0] };
    if (this.take(/^\((?:\?:|\?P?<\w+>|(?![?*]))/)) return { kind: 'group', source: '(?:' };
    // Versions of PCRE disagree on {,n}.
    const unknown = this.take(/^(?:\([?*].?|\{,\d+\}|\[:\w+:\])/);
    if (unknown) throw unsupported(unknown[0]);
    if (this.take(/^\)/)) return { kind: 'close', source: ')' };
    if (this.take(/^\|/)) return { kind: 'or', source: '|' };
    const assertion = ASSERTIONS.get(this.take(/^(?:[$^]|\\[AZzbB])/)?.[0] ?? '');
    return assertion === undefined ? undefined : { kind: 'other', source: assertion };
  }

  private atom(): Token {
    if (this.take(/^\./)) return { kind: 'other', source: '.' };
    const opening = this.take(/^\[\^?/);
    if (opening) return { kind: 'other', source: `${opening[0]}${this.classMembers()}]` };
    const members = this.classEscape();
    return members === undefined ? literal(this.byte()) : { kind: 'other', source: `[${members}]` };
  }

  /** A `]` that comes first is a member. */
  private classMembers(): string {
    let members = '';
    do {
      if (this.rest === '') throw refuse("a '[' is not closed");
      const set = this.posixClass() ?? this.classEscape();
      members += set ?? escaped(this.byte());
      if (!this.take(/^-(?=[^\]])/)) continue;
      if (set ?? this.posixClass() ?? this.classEscape())
        throw refuse('a range needs one character at each end');
      members += `-${escaped(this.byte())}`;
    } while (!this.take(/^\]/));
    return members;
  }

  private posixClass(): string | undefined {
    const match = this.take(/^\[([:.=])(\^?)([^\]]*)\1\]/);
    if (!match) return undefined;
    const set = match[1] === ':' && POSIX_CLASSES.get(match[3]);
    if (!set) throw unsupported(match[0]);
    return membersOf(set, match[2] === '^');
  }

  private classEscape(): string | undefined {
    const letter = this.take(/^\\([dwshv])/i)?.[1] ?? '';
    const set = CLASS_ESCAPES.get(letter.toLowerCase());
    return set && membersOf(set, letter !== letter.toLowerCase());
  }

  private byte(): string {
    const hex = this.take(/^\\x(?:\{0*([\da-fA-F]{1,2})\}|([\da-fA-F]{1,2}))/);
    if (hex) return String.fromCharCode(Number.parseInt(hex[1] ?? hex[2], 16));
    const octal = this.take(/^\\(0[0-7]{0,2})/);
    if (octal) return String.fromCharCode(Number.parseInt(octal[1], 8));
    const form = this.take(/^\\?./s)?.[0] ?? '';
    if (form === '\\') throw refuse('it ends in a backslash');
    if (!/^\\[\da-z]/i.test(form)) return form.slice(-1);
    const byte = BYTE_ESCAPES.get(form[1]);
    if (byte === undefined) throw unsupported(form);
    return byte;
  }
}

/** Anchors as libselinux does, with no group around the pattern. Throws 'invalid'. */
export function compilePcre(pattern: ByteString): { regex: RegExp; tokens: Token[] } {
  if (pattern.length > LONGEST_PATTERN) throw refuse(`it is over ${LONGEST_PATTERN} bytes long`);
  const tokens = [...new Scanner(pattern).tokens()];
  try {
    return { regex: new RegExp(`^${tokens.map(({ source }) => source).join('')}${END}`, 's'), tokens };
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    throw refuse(error.message.slice(error.message.lastIndexOf(': ') + 2).toLowerCase());
  }
}
