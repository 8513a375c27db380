// Reads the JSON file in which a user describes a NAND page.
import { layoutFromJson } from '../../mtd/chip/description/json.js';
import { pageJsonIn } from '../../mtd/chip/ecc-choice.js';
import type { PageLayout } from '../../mtd/chip/page-layout.js';
import { linesOf } from '../metadata/text-file.js';

/** Lines that start with `#` or `//` are comments. `name` is safe to print. */
export function readLayoutFile(content: Iterable<Uint8Array>, name: string): PageLayout {
  // Each line keeps its place, so that a syntax error names the right one.
  const lines: string[] = [];
  for (const { number, text } of linesOf(content, name)) if (!text.startsWith('//')) lines[number - 1] = text;
  return layoutFromJson(pageJsonIn(lines.join('\n'), name), name);
}
