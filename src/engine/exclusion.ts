// What `--exclude` does in `mkfs`, `extract` and `diff`.
import { FlashfsError } from '../base/errors.js';
import { printable } from '../base/names.js';
import type { Report } from '../vfs/contract/finding.js';
import { PatternList } from '../vfs/posix/glob.js';
import { type Path, toByteString } from './selection.js';

export interface ExcludeOption {
  /**
   * Leaves out what these patterns match, and all that is below it. A pattern with no slash matches a name at any
   * depth, and any other starts at the root.
   */
  exclude?: Path | readonly Path[];
}

/** Undefined if nothing is excluded, which spares a walk the matching. */
export function exclusionsOf({ exclude = [] }: ExcludeOption): PatternList | undefined {
  const patterns = [exclude].flat().map(toByteString);
  if (patterns.some((pattern) => pattern === ''))
    throw new FlashfsError('usage', '--exclude needs a pattern, and was given an empty one');
  return patterns.length > 0 ? new PatternList(patterns) : undefined;
}

export function reportUnmatched(exclusions: PatternList | undefined, report: Report): void {
  for (const pattern of exclusions?.unmatched() ?? []) {
    const hint = pattern.includes('/')
      ? '; a pattern with a slash starts at the root of the file system'
      : '';
    const message = `--exclude '${printable(pattern)}' leaves nothing out${hint}`;
    report({ code: 'pattern-unused', severity: 'warning', message });
  }
}
