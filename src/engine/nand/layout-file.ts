// Reads the JSON file in which a user describes a NAND page.
import { FlashfsError } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { layoutFromJson } from '../../mtd/chip/description/json.js';
import type { PageLayout } from '../../mtd/chip/page-layout.js';
import { linesOf } from '../metadata/text-file.js';

/** Lines that start with `#` are comments. `name` is safe to print. */
export function readLayoutFile(content: Iterable<Uint8Array>, name: string): PageLayout {
  const lines = linesOf(content, name).map(({ text }) => text);
  let value: unknown;
  try {
    value = JSON.parse(lines.join('\n'));
  } catch (error) {
    // The parser's positions count without the blank lines and comments, and so would mislead.
    const reason = escapeControls((error as Error).message.replace(/ at position .*/s, ''));
    throw new FlashfsError('usage', `${name}: a page description must be JSON: ${reason}`);
  }
  return layoutFromJson(value, name);
}
