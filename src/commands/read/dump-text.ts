// The text of `dump`: a row for each structure, in columns that fit the terminal.
import { hex } from '../../base/numbers.js';
import { fieldTexts, structureDetails } from '../../engine/text/structures.js';
import type { FileExtent, Structure } from '../../node/index.js';
import type { DumpLegend } from '../../vfs/contract/dump-legend.js';
import { stdout } from '../support/terminal.js';

const OFFSET_DIGITS = 8;
const WIDTHS = { offset: 10, length: 6, kind: 13, state: 10, check: 3, byteRange: 22 } as const;
/** Where the further lines of a row start if the terminal is too narrow to keep them in their column. */
const NARROW_INDENT = 4;
const LEAST_DETAILS_WIDTH = 48;

/** Fills lines with the words. One that is longer than a line is broken after its commas, if it has any. */
function wrap(words: string[], firstWidth: number, width: number): string[] {
  const lines = [''];
  for (const word of words) {
    const pieces = word.length > width ? word.split(/(?<=,)/) : [word];
    for (const [index, piece] of pieces.entries()) {
      const last = lines.length - 1;
      const joined = lines[last] + (index === 0 && lines[last] !== '' ? ' ' : '') + piece;
      const fits = joined.length <= (last === 0 ? firstWidth : width);
      if (fits || (lines[last] === '' && firstWidth === width)) lines[last] = joined;
      else lines.push(piece);
    }
  }
  return lines;
}

function leadingCells(offset: string, length: string, kind: string, state: string, check: string): string {
  const cells = [
    offset.padEnd(WIDTHS.offset),
    length.padStart(WIDTHS.length),
    kind.padEnd(WIDTHS.kind),
    state.padEnd(WIDTHS.state),
    check.padEnd(WIDTHS.check),
  ];
  return `${cells.join(' ')} `;
}

export const HEADING = `${leadingCells('Offset', 'Length', 'Kind', 'State', 'Sum')}Details`;

export function structureText(structure: Structure, legend: DumpLegend, isVerbose: boolean): string {
  const { offset, length, kind, state, live, checksums } = structure;
  const { colour, columns } = stdout;
  const verdicts = Object.values(checksums);
  const isBad = verdicts.includes(false);
  let check = verdicts.length === 0 ? '-' : 'ok';
  if (isBad) check = 'BAD';
  const cells = leadingCells(hex(offset, OFFSET_DIGITS), `${length}`, kind, state, check);
  const indent = columns - cells.length < LEAST_DETAILS_WIDTH ? NARROW_INDENT : cells.length;
  const details = structureDetails(structure, legend, isVerbose);
  const lines = wrap(details, columns - cells.length, columns - indent);
  const text = (cells + lines.join(`\n${' '.repeat(indent)}`)).replace(/ +$/gm, '');
  if (isBad) return colour.red(text);
  return live ? text : colour.dim(text);
}

export function extentText({ start, end, kind, offset, fields = {} }: FileExtent): string {
  const details = fieldTexts(fields);
  const source = offset === undefined ? '' : ` at ${hex(offset, OFFSET_DIGITS)} ${details.join(' ')}`;
  return `${`${start}-${end - 1}`.padStart(WIDTHS.byteRange)}  ${kind}${source}`.trimEnd();
}
