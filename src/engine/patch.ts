// The patches of `diff -u`. Text is handled as bytes, so a patch is exact in any encoding.
import { type StructuredPatchHunk, structuredPatch } from 'diff';
import { FlashfsError, hasCode } from '../base/errors.js';
import { type ByteString, fromBytes } from '../base/names.js';
import { formatSize, MIB } from '../base/numbers.js';
import type { Report } from '../vfs/contract/finding.js';
import { denseContent, wholeContent } from '../vfs/tree/content.js';
import type { TreeNode } from '../vfs/tree/tree.js';

const CONTEXT_LINES = 3;
const NO_NEWLINE = '\\ No newline at end of file';

// A text is compared in memory, and all patches are kept until the comparison ends.
const LARGEST_TEXT = 4 * MIB;
const MOST_PATCH_BYTES = 64 * MIB;

// The search for the shortest patch takes up to lines × edits steps. Past these limits, all lines are replaced.
const MOST_EDITS = 2000;
const MOST_STEPS = 100_000_000;

/** As GNU diff and git write a name: in C's quotes, unless it is plain ASCII without spaces. */
function quoted(name: string): string {
  const escaped = name.replace(
    /[^ -~]|["\\]/g,
    (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`,
  );
  return escaped === name && !name.includes(' ') ? name : `"${escaped}"`;
}

function linesOf(text: string): string[] {
  return text === '' ? [] : text.replace(/\n$/, '').split('\n');
}

function replacingHunk(before: string, after: string): StructuredPatchHunk {
  const signed = (sign: string, text: string): string[] => {
    const lines = linesOf(text).map((line) => sign + line);
    return text === '' || text.endsWith('\n') ? lines : [...lines, NO_NEWLINE];
  };
  return {
    oldStart: 1,
    oldLines: linesOf(before).length,
    newStart: 1,
    newLines: linesOf(after).length,
    lines: [...signed('-', before), ...signed('+', after)],
  };
}

function hunksBetween(before: string, after: string): StructuredPatchHunk[] {
  if (before === '' || after === '') return [replacingHunk(before, after)];
  const lineCount = linesOf(before).length + linesOf(after).length;
  const maxEditLength = Math.min(MOST_EDITS, Math.floor(MOST_STEPS / lineCount));
  const patch = structuredPatch('', '', before, after, '', '', { context: CONTEXT_LINES, maxEditLength });
  return patch?.hunks ?? [replacingHunk(before, after)];
}

function hunkText({ oldStart, oldLines, newStart, newLines, lines }: StructuredPatchHunk): string {
  // An empty range is named by the line before it.
  const range = (start: number, count: number): string =>
    count === 1 ? `${start}` : `${count === 0 ? start - 1 : start},${count}`;
  return `@@ -${range(oldStart, oldLines)} +${range(newStart, newLines)} @@\n${lines.join('\n')}\n`;
}

/** Undefined for a binary file, which is one with a NUL. A file that is absent reads as empty. */
function textOf(file: TreeNode | undefined): string | undefined {
  if (!file?.content) return '';
  let seen = 0;
  for (const bytes of denseContent(file.content(), file.size)) {
    if (bytes.includes(0)) return undefined;
    seen += bytes.length;
    if (seen > LARGEST_TEXT) throw new FlashfsError('limit', `it is over ${formatSize(LARGEST_TEXT)}`);
  }
  return fromBytes(wholeContent(file.content(), file.size));
}

/** Writes the patches of one comparison, as long as they fit in memory together. */
export class PatchWriter {
  private written = 0;

  /** `path` is what follows `a` and `b` in the header. Undefined where there is no line to show. */
  patch(
    path: ByteString,
    a: TreeNode | undefined,
    b: TreeNode | undefined,
    report: Report,
  ): ByteString | undefined {
    if ([a, b].some((node) => node && node.type !== 'file')) return undefined;
    const nameA = a ? quoted(`a${path}`) : '/dev/null';
    const nameB = b ? quoted(`b${path}`) : '/dev/null';
    try {
      if (this.written > MOST_PATCH_BYTES)
        throw new FlashfsError(
          'limit',
          `the patch has reached ${formatSize(MOST_PATCH_BYTES)}; name fewer paths`,
        );
      const before = textOf(a);
      const after = before === undefined ? undefined : textOf(b);
      if (before === undefined || after === undefined)
        return `Binary files ${nameA} and ${nameB} differ\n` as ByteString;
      if (before === after) return undefined;
      const patch = `--- ${nameA}\n+++ ${nameB}\n${hunksBetween(before, after).map(hunkText).join('')}`;
      this.written += patch.length;
      return patch as ByteString;
    } catch (error) {
      if (!hasCode(error, 'limit', 'unsupported', 'corrupt')) throw error;
      const message = `the patch leaves this file out: ${error.message}`;
      report({ code: 'patch-incomplete', severity: 'warning', message, paths: [path] });
      return undefined;
    }
  }
}
