// The rules of a file_contexts file, and libselinux's choice among them.
import { createContext, Script } from 'node:vm';
import { hasCode } from '../../base/errors.js';
import { type ByteString, fromText, printable } from '../../base/names.js';
import { badLine, fieldsOf, quote } from '../../engine/metadata/assign.js';
import { LiteralIndex } from '../../engine/metadata/literal-index.js';
import { compilePcre, type Token } from '../../engine/metadata/pcre.js';
import { isContext, TYPE_BY_FLAG } from '../../engine/metadata/security-xattrs.js';
import type { Line } from '../../engine/metadata/text-file.js';
import type { FileType } from '../../vfs/contract/inode.js';

export interface ContextRule {
  place: string;
  /** Undefined for `<<none>>`. */
  context?: string;
  type?: FileType;
  regex: RegExp;
  tokens: Token[];
  /** A plain first folder, with its slashes. libselinux tries the rule only on paths inside it. */
  stem: string;
  /** What the pattern starts with, up to its first special character. */
  plainStart: string;
  /** Of the rules that match, the highest wins. */
  rank: number;
}

const NO_CONTEXT = '<<none>>';
const FORM = 'a line is REGEX [-TYPE] CONTEXT';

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
      plainStart: pattern.replace(/.?[?*{].*|[\\.^$+|[(].*/s, ''),
      rank: isPlainPath(pattern) ? lines.length + index : index,
    };
  } catch (error) {
    throw hasCode(error, 'invalid')
      ? badLine(place, `in the pattern ${quote(fields[0])}: ${error.message}`)
      : error;
  }
}

export interface Query {
  path: ByteString;
  type: FileType;
}

// A pattern like `(a+)+b` can backtrack for years, and only a timer stops it. Sound ones take milliseconds.
const BATCH_SIZE = 256;
const PATIENCE_MS = 10_000;

export class ContextRules {
  private trying?: { rule: ContextRule; path: ByteString };
  /** Only a script can be stopped by a timer. */
  private readonly sandbox = createContext();
  private readonly script = new Script('work()');
  private readonly index: LiteralIndex<ContextRule>;
  /** The rules that no query has matched so far, in the order of their lines. A rule that a better one beat has matched. */
  readonly unused: Set<ContextRule>;

  constructor(lines: Line[]) {
    const rules = lines.map(parseRule);
    this.unused = new Set(rules);
    this.index = new LiteralIndex(rules.sort((a, b) => b.rank - a.rank));
  }

  /** The rule for each query, if it has one. */
  findAll(queries: Query[], patience = PATIENCE_MS): (ContextRule | undefined)[] {
    const found: (ContextRule | undefined)[] = [];
    this.sandbox.work = (): void => {
      for (const query of queries.slice(found.length, found.length + BATCH_SIZE))
        found.push(this.find(query));
    };
    try {
      while (found.length < queries.length)
        this.script.runInContext(this.sandbox, { timeout: patience, displayErrors: false });
    } catch (error) {
      // A pattern is compiled on first use, and can run out of stack then or later.
      const isTooLarge = error instanceof SyntaxError || error instanceof RangeError;
      const timedOut = (error as NodeJS.ErrnoException).code === 'ERR_SCRIPT_EXECUTION_TIMEOUT';
      if (!this.trying || !(isTooLarge || timedOut)) throw error;
      const { rule, path } = this.trying;
      throw badLine(
        rule.place,
        `the pattern is too costly to match against ${printable(path)}; avoid nested repeats`,
      );
    }
    return found;
  }

  private find({ path, type }: Query): ContextRule | undefined {
    let best: ContextRule | undefined;
    for (const rules of this.index.candidates(path)) {
      for (const rule of rules) {
        const isBetter = !best || rule.rank > best.rank;
        if (!isBetter && !this.unused.has(rule)) continue;
        if ((rule.type ?? type) !== type || !path.startsWith(rule.stem)) continue;
        this.trying = { rule, path };
        if (!rule.regex.test(path)) continue;
        this.unused.delete(rule);
        if (isBetter) best = rule;
      }
    }
    return best;
  }
}
