// What `info` and the page say of a file system and of NAND pages, as pairs of a name and a value.
import { escapeControls } from '../../base/names.js';
import { formatSize, hex, plural } from '../../base/numbers.js';
import type { NandInfo } from '../nand/report.js';
import type { ImageInfo } from '../reports.js';

function label(key: string): string {
  const words = key
    .replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`)
    .replace(/\b(oob|ecc|uuid|leb|lpt|ubi|vid)\b/g, (word) => word.toUpperCase())
    .replace(/\blebs\b/g, 'LEBs');
  return words[0].toUpperCase() + words.slice(1);
}

function show(key: string, value: unknown): string {
  if (Array.isArray(value)) return value.join(', ') || 'none';
  if (typeof value === 'object' && value !== null) {
    return Object.entries(value)
      .map(([name, part]) => `${show(name, part)} ${label(name).toLowerCase()}`)
      .join(', ');
  }
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  if (typeof value !== 'number') return escapeControls(String(value));
  if (key === 'offset' && value > 0) return `${value} (${hex(value)})`;
  return /size$/i.test(key) && value >= 1024 ? `${value} (${formatSize(value)})` : String(value);
}

export function imageFacts({
  format,
  offset,
  size,
  containers,
  geometry,
  space,
  mkfs,
  ...rest
}: ImageInfo): string[][] {
  const facts = { format, offset, size, ...(containers.length > 0 && { containers }), ...geometry, ...rest };
  const usage = (['used', 'dirty', 'free'] as const).map((part) => `${formatSize(space[part])} ${part}`);
  const rows = Object.entries(facts).map(([key, value]) => [label(key), show(key, value)]);
  rows.push(['Space', usage.join(', ')], ...(mkfs ? [['Rebuild', mkfs]] : []));
  return rows;
}

export function nandFacts({ scheme, verified, correctedBits, uncorrectablePages }: NandInfo): string[][] {
  const found = `${plural(correctedBits, 'bit')} corrected, ${plural(uncorrectablePages, 'page')} beyond correction`;
  return [
    ['NAND scheme', scheme],
    ['Verified', verified ? `yes: ${found}` : 'no: there is no code that flashfs can check'],
  ];
}
