import { FlashfsError } from '../base/errors.js';
import { type ByteString, printable } from '../base/names.js';
import { ancestorMatcher, subtreeMatcher } from '../vfs/posix/glob.js';

/** As in `config:/etc`, which is how `diff` prints a path of a chip. */
const PARTITION_PREFIX = /^[^/]+:\//;

type PathTest = (path: ByteString) => boolean;

/** The paths that `diff` is limited to. Either side may lack one, so they are matched as text, and follow no symlink. */
export class ChosenPaths {
  private readonly choices: { text: ByteString; includes: PathTest; leadsTo: PathTest }[];
  private readonly missing: Set<ByteString>;

  constructor(patterns: readonly ByteString[]) {
    if (patterns.some((pattern) => pattern === ''))
      throw new FlashfsError('not-found', 'an empty path names no file');
    this.missing = new Set(patterns);
    this.choices = patterns.map((text) => ({
      text,
      includes: subtreeMatcher(text),
      leadsTo: ancestorMatcher(text),
    }));
  }

  /** Whether the path is chosen, or is below one that is. */
  includes(path: ByteString): boolean {
    const matching = this.choices.filter(({ includes }) => includes(path));
    for (const { text } of matching) this.missing.delete(text);
    return matching.length > 0;
  }

  /** Whether a walk has to visit the path. */
  reaches(path: ByteString): boolean {
    return this.includes(path) || this.choices.some(({ leadsTo }) => leadsTo(path));
  }

  /** A mistyped path must not pass for one that is the same on both sides. */
  requireAllFound(): void {
    if (this.missing.size === 0) return;
    const names = [...this.missing].map(printable).join(', ');
    const advice = [...this.missing].some((path) => PARTITION_PREFIX.test(path))
      ? 'give the path alone, and choose its file system with --partition or --volume'
      : 'diff does not follow symlinks in a path';
    throw new FlashfsError('not-found', `${names}: found on neither side; ${advice}`);
  }
}
