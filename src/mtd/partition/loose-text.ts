// An `mtdparts=` string as it lies in a dump: in U-Boot's environment, in the defaults built into a boot loader, or in
// a kernel's command line. U-Boot's variables are NAME=VALUE strings with a NUL after each, and may refer to each other.
import { fromBytes } from '../../base/names.js';
import { KIB } from '../../base/numbers.js';
import type { ByteSource } from '../store/source.js';
import { type ChipPartitions, parseMtdparts } from './mtdparts.js';

/** What `mtdparts=` and `blkdevparts=` have in common, so that one search finds both. */
export const TEXT_MARK = 'parts=';
const KEYWORD_START = /(?:mtd|blkdev)$/;
const LONGEST_KEYWORD_START = 'blkdev'.length;

/** The limit of Linux's command line. */
const MAX_TEXT_LENGTH = 4 * KIB;
/** How far before and after the string we look for the variables that it uses. */
const VARIABLE_REACH = 16 * KIB;
/** Variables may refer to each other in a circle. */
const MAX_SUBSTITUTIONS = 64;
const VARIABLE = /\$(?:\{(\w+)\}|\((\w+)\)|(\w+))/;
const PRINTABLE_RUN = /^[ -~]*/;

const printableStart = (text: string): string =>
  PRINTABLE_RUN.exec(text.slice(0, MAX_TEXT_LENGTH))?.[0] ?? '';

/** Replaces variables by the nearest definitions around `at`, up to the first one that has none. */
function expandVariables(text: string, source: ByteSource, at: number): string {
  if (!VARIABLE.test(text)) return text;
  const start = Math.max(0, at - VARIABLE_REACH);
  const around = fromBytes(source.read(start, 2 * VARIABLE_REACH));
  const here = at - start;
  let expanded = text;
  for (let count = 0; count < MAX_SUBSTITUTIONS; count++) {
    const use = VARIABLE.exec(expanded);
    if (!use) break;
    const definition = `\0${use[1] ?? use[2] ?? use[3]}=`;
    const places = [around.lastIndexOf(definition, here), around.indexOf(definition, here)];
    const [nearest] = places
      .filter((place) => place >= 0)
      .sort((a, b) => Math.abs(a - here) - Math.abs(b - here));
    if (nearest === undefined) break;
    const value = printableStart(around.slice(nearest + definition.length));
    expanded = expanded.slice(0, use.index) + value + expanded.slice(use.index + use[0].length);
    if (expanded.length > MAX_TEXT_LENGTH) return text;
  }
  return expanded;
}

/** The chips of the string whose `TEXT_MARK` lies at `at`. Linux requires an id, so text without one is no table. */
export function chipsOfTextAt(source: ByteSource, at: number, chipSize: number): ChipPartitions[] {
  const before = Math.min(at, LONGEST_KEYWORD_START);
  const keywordStart = KEYWORD_START.exec(fromBytes(source.read(at - before, before)))?.[0];
  if (!keywordStart) return [];
  const stored = fromBytes(source.read(at, MAX_TEXT_LENGTH));
  const run = printableStart(stored);
  const text = expandVariables(keywordStart + run, source, at);
  const { chips, end } = parseMtdparts(text, chipSize);

  // A string that runs into other bytes has lost its end, even if what is left of it reads well.
  const last = chips[chips.length - 1];
  const isTerminated = /[\0\n\r\t]/.test(stored.charAt(run.length));
  if (end === text.length && !last.fault && !isTerminated) {
    if (last.entries.at(-1)?.name === undefined) last.entries.pop();
    last.fault = { reason: 'the text breaks off', at: end };
  }
  return chips.filter(({ chip }) => chip !== undefined);
}
