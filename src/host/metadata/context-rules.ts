// The rules of a file_contexts file, and libselinux's choice among them.
import { hasCode } from '../../base/errors.js';
import { type ByteString, fromText } from '../../base/names.js';
import type { FileType } from '../../vfs/inode.js';
import type { Line } from '../text-file.js';
import { badLine, fieldsOf, quote } from './assign.js';
import { LiteralIndex } from './literal-index.js';
import { compilePcre, type Token } from './pcre.js';
import { isContext } from './security-xattrs.js';

export interface ContextRule {
  place: string;
  /** Undefined for `<<none>>`. */
  context?: string;
  type?: FileType;
  regex: RegExp;
  tokens: Token[];
  /** A plain first folder, with its slashes. libselinux tries the rule only on paths inside it. */
  stem: string;
  /** Of the rules that match, the highest wins. */
  rank: number;
}

const NO_CONTEXT = '<<none>>';
const FORM = 'a line is REGEX [-TYPE] CONTEXT';
const TYPE_BY_FLAG = new Map<string, FileType>([
  ['--', 'file'],
  ['-d', 'dir'],
  ['-l', 'symlink'],
  ['-c', 'char'],
  ['-b', 'block'],
  ['-p', 'fifo'],
  ['-s', 'socket'],
]);

const isPlainPath = (pattern: string): boolean => !/[.^$?*+|[({]/.test(pattern.replace(/\\./gs, ''));

/** Later lines beat earlier ones, but a plain path beats every pattern. */
function parseRule({ place, text }: Line, index: number, lines: Line[]): ContextRule {
  const fields = fieldsOf(text);
  if (fields.length < 2 || fields.length > 3) {
    throw badLine(
      place,
      `${fields.length < 2 ? 'the context is missing' : 'there are too many fields'}; ${FORM}`,
    );
  }
  const context = fields[fields.length - 1];
  const type = TYPE_BY_FLAG.get(fields[1]);
  if (fields.length === 3 && !type) {
    throw badLine(
      place,
      `the type ${quote(fields[1])} is none of ${[...TYPE_BY_FLAG.keys()].join(' ')}; ${FORM}`,
    );
  }
  if (context !== NO_CONTEXT && !isContext(context)) {
    throw badLine(
      place,
      `${quote(context)} is neither ${NO_CONTEXT} nor a context like u:object_r:system_file:s0`,
    );
  }
  const pattern = fromText(fields[0]);
  try {
    const { regex, tokens } = compilePcre(pattern);
    return {
      place,
      context: context === NO_CONTEXT ? undefined : context,
      type,
      regex,
      tokens,
      stem: /^\/[^/\\.^$?*+|[({]*\//.exec(pattern)?.[0] ?? '',
      rank: isPlainPath(pattern) ? lines.length + index : index,
    };
  } catch (error) {
    throw hasCode(error, 'invalid')
      ? badLine(place, `in the pattern ${quote(fields[0])}: ${error.message}`)
      : error;
  }
}

export class ContextRules {
  private readonly index: LiteralIndex<ContextRule>;

  constructor(lines: Line[]) {
    this.index = new LiteralIndex(lines.map(parseRule).sort((a, b) => b.rank - a.rank));
  }

  find(path: ByteString, type: FileType): ContextRule | undefined {
    let best: ContextRule | undefined;
    for (const rules of this.index.candidates(path)) {
      for (const rule of rules) {
        if (best && rule.rank <= best.rank) break;
        if ((rule.type ?? type) === type && rule.regex.test(path) && path.startsWith(rule.stem)) best = rule;
      }
    }
    return best;
  }
}
