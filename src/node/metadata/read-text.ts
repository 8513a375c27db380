import { escapeControls } from '../../base/names.js';
import { type Line, linesOf, type TextFile } from '../../engine/metadata/text-file.js';
import { readPath } from '../descriptors.js';

/** Every line that is neither blank nor a `#` comment, trimmed. `-` is standard input. */
export function readLines(
  path: string,
  split: (...args: Parameters<typeof linesOf>) => Line[] = linesOf,
): Line[] {
  const name = path === '-' ? 'standard input' : escapeControls(path);
  return split(readPath(path, name), name);
}

export function readTextFile(path: string): TextFile {
  return { name: path, lines: readLines(path) };
}
