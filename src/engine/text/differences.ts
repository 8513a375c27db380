// A difference in words, for `diff` and the page.
import { escapeControls, safeName } from '../../base/names.js';
import { hex } from '../../base/numbers.js';
import type { Difference } from '../exports.js';
import { partitionName } from './partition-name.js';

type Change = Difference['changes'][number];

/** A longer value is cut short, so that the line can still be read. */
const LONGEST_SHOWN_VALUE = 400;

function describeXattr({ detail, a, b, aText, bText }: Change): string {
  // Two values may read the same, such as a label with and without its final NUL.
  const show = (hex: Change['a'], text?: string): string => {
    const whole = text === undefined || aText === bText ? `0x${hex}` : `'${escapeControls(text)}'`;
    return whole.length > LONGEST_SHOWN_VALUE ? `${whole.slice(0, LONGEST_SHOWN_VALUE)}...` : whole;
  };
  if (a === null) return `xattr ${detail} added (${show(b, bText)})`;
  if (b === null) return `xattr ${detail} removed (${show(a, aText)})`;
  return `xattr ${detail} changed (${show(a, aText)} -> ${show(b, bText)})`;
}

export function describeChange(change: Change): string {
  const { field, detail, a, b } = change;
  if (field === 'content') return `content from byte ${detail}`;
  if (field === 'xattrs') return describeXattr(change);
  if (field === 'value')
    return [a, b].flatMap((value) => (value === null ? [] : `'${escapeControls(`${value}`)}'`)).join(' -> ');
  if (field === 'offset') return `offset ${hex(Number(a))} -> ${hex(Number(b))}`;
  if (field === 'flags') return `flags ${a ?? 'none'} -> ${b ?? 'none'}`;
  return `${field === 'links' ? 'same file as' : field} ${a} -> ${b}`;
}

/** Such as `/etc/passwd`, or between chips `rootfs:/etc/passwd`, `env:bootdelay`, `kernel` and `ubi:data:/log`. */
export function subjectOf({ partition, volume, path, pathHex }: Difference): string {
  if (partition === undefined) return safeName(path, pathHex);
  const outer = partition === null ? 'outside the partitions' : partitionName(partition);
  const place = volume === undefined ? outer : `${outer}:${escapeControls(volume)}`;
  return path === '' ? place : `${place}:${safeName(path, pathHex)}`;
}
