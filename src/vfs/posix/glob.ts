import { type ByteString, toRawText } from '../../base/names.js';
import { splitPath } from './path.js';

/** `*` among characters, or `**` among names: any number of them. */
const ANY_RUN = Symbol('any run');

/** Each step but `ANY_RUN` takes exactly one character, or one name. */
type Step<Item> = typeof ANY_RUN | ((item: Item) => boolean);

/**
 * After a mismatch, only the latest `ANY_RUN` takes one more item. Going back to an earlier one is never needed, as the
 * latest can take whatever that would. So each step meets each item at most once, whatever the pattern.
 */
function matchesSteps<Item>(steps: readonly Step<Item>[], items: readonly Item[]): boolean {
  let next = 0;
  let latestRun = -1;
  let runEnd = 0;
  for (let at = 0; at < items.length; ) {
    const step: Step<Item> | undefined = steps[next];
    if (step === ANY_RUN) {
      latestRun = next++;
      runEnd = at;
    } else if (step?.(items[at])) {
      next++;
      at++;
    } else if (latestRun >= 0) {
      next = latestRun + 1;
      at = ++runEnd;
    } else return false;
  }
  while (steps[next] === ANY_RUN) next++;
  return next === steps.length;
}

/** Characters where the name is UTF-8, and otherwise bytes. */
const charactersOf = (name: ByteString): string[] => [...toRawText(name)];

const NAMED_CLASSES: Readonly<Record<string, RegExp>> = {
  '[:alnum:]': /[a-zA-Z0-9]/,
  '[:alpha:]': /[a-zA-Z]/,
  '[:blank:]': /[ \t]/,
  '[:cntrl:]': /\p{Cc}/u,
  '[:digit:]': /[0-9]/,
  '[:graph:]': /[!-~]/,
  '[:lower:]': /[a-z]/,
  '[:print:]': /[ -~]/,
  '[:punct:]': /[!-/:-@[-`{-~]/,
  '[:space:]': /[ \t-\r]/,
  '[:upper:]': /[A-Z]/,
  '[:xdigit:]': /[0-9a-fA-F]/,
};

/** Reads the `[...]` whose content begins at `start`. Undefined if it is not closed, and so is no set. */
function parseSet(pattern: string[], start: number): { step: Step<string>; end: number } | undefined {
  const isNegated = pattern[start] === '!' || pattern[start] === '^';
  const members: ((character: string) => boolean)[] = [];
  let at = isNegated ? start + 1 : start;
  const takeCodePoint = (): number => {
    if (pattern[at] === '\\' && at + 1 < pattern.length) at++;
    return pattern[at++].codePointAt(0) as number;
  };
  while (at < pattern.length) {
    // A `]` that comes first is a member.
    if (pattern[at] === ']' && members.length > 0)
      return { step: (character) => members.some((has) => has(character)) !== isNegated, end: at + 1 };
    const className = Object.keys(NAMED_CLASSES).find(
      (name) => pattern.slice(at, at + name.length).join('') === name,
    );
    if (className) {
      members.push((character) => NAMED_CLASSES[className].test(character));
      at += className.length;
      continue;
    }
    const low = takeCodePoint();
    let high = low;
    if (pattern[at] === '-' && at + 1 < pattern.length && pattern[at + 1] !== ']') {
      at++;
      high = takeCodePoint();
    }
    members.push((character) => {
      const codePoint = character.codePointAt(0) as number;
      return low <= codePoint && codePoint <= high;
    });
  }
  return undefined;
}

/** Whether the text has a character that means something in a pattern. */
export const isGlob = (text: string): boolean => /[*?[\\]/.test(text);

/** The test for one name, as in the shell: `*`, `?`, `[...]`, and `\` before a character that is meant as it stands. */
export function nameMatcher(namePattern: ByteString): (name: ByteString) => boolean {
  if (!isGlob(namePattern)) return (name) => name === namePattern;
  const pattern = charactersOf(namePattern);
  const steps: Step<string>[] = [];
  for (let at = 0; at < pattern.length; ) {
    const character = pattern[at++];
    const set = character === '[' ? parseSet(pattern, at) : undefined;
    if (set) {
      steps.push(set.step);
      at = set.end;
    } else if (character === '*') steps.push(ANY_RUN);
    else if (character === '?') steps.push(() => true);
    else {
      const literal = character === '\\' && at < pattern.length ? pattern[at++] : character;
      steps.push((other) => other === literal);
    }
  }
  // A name such as `photo[1].jpg` is matched by its own text too.
  return (name) => name === namePattern || matchesSteps(steps, charactersOf(name));
}

/**
 * The test for a whole path. Both it and the pattern start at the root, with or without a slash. `**` between slashes
 * stands for any number of folders, and at the end for everything below. A leading dot is a character like any other.
 */
export function pathMatcher(pattern: ByteString): (path: ByteString) => boolean {
  const steps = splitPath(pattern)
    .filter((part) => part !== '.')
    .map((part): Step<ByteString> => (part === '**' ? ANY_RUN : nameMatcher(part)));
  if (steps.at(-1) === ANY_RUN) steps.push(() => true);
  return (path) => matchesSteps(steps, splitPath(path));
}

/** The test for the paths that a pattern matches, and for all that is below them. */
export function subtreeMatcher(pattern: ByteString): (path: ByteString) => boolean {
  const matches = pathMatcher(pattern);
  const isBelow = pathMatcher(`${pattern}/**` as ByteString);
  return (path) => matches(path) || isBelow(path);
}

/** The test for the directories in which a search for the pattern has to look. */
export function ancestorMatcher(pattern: ByteString): (path: ByteString) => boolean {
  const parts = splitPath(pattern);
  const matchers = parts.map((_, count) => pathMatcher(parts.slice(0, count).join('/') as ByteString));
  return (path) => matchers.some((matches) => matches(path));
}

/** Patterns as `--exclude` takes them. One with no slash matches a name at any depth; any other starts at the root. */
export class PatternList {
  private readonly patterns: { text: ByteString; matches(path: ByteString): boolean; isUsed: boolean }[];

  constructor(patterns: readonly ByteString[]) {
    this.patterns = [...new Set(patterns)].map((text) => {
      if (text.includes('/')) return { text, matches: pathMatcher(text), isUsed: false };
      const matchesName = nameMatcher(text);
      const matches = (path: ByteString): boolean =>
        matchesName(path.slice(path.lastIndexOf('/') + 1) as ByteString);
      return { text, matches, isUsed: false };
    });
  }

  /** Whether a pattern matches this very path, which starts with a slash. None matches the root. */
  readonly matches = (path: ByteString): boolean => {
    if (path === '/') return false;
    const matching = this.patterns.filter((pattern) => pattern.matches(path));
    for (const pattern of matching) pattern.isUsed = true;
    return matching.length > 0;
  };

  /** Whether a pattern matches the path or a folder above it. */
  covers(path: ByteString): boolean {
    for (let end = path.indexOf('/', 1); end > 0; end = path.indexOf('/', end + 1))
      if (this.matches(path.slice(0, end) as ByteString)) return true;
    return this.matches(path);
  }

  /** The patterns that have matched nothing so far. */
  unmatched(): ByteString[] {
    return this.patterns.filter(({ isUsed }) => !isUsed).map(({ text }) => text);
  }
}
