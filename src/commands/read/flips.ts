// The part of `map` that shows where a NAND dump's bits have flipped.
import { hex, plural } from '../../base/numbers.js';
import type { FlipMap } from '../../node/index.js';
import { table } from '../support/table.js';
import { stdout } from '../support/terminal.js';

const MOST_ROWS = 32;

/** Without `all`, only the worst blocks get a row. */
export function printFlips(flips: FlipMap | undefined, all: boolean): void {
  if (!flips || flips.blocks.length === 0) return;
  const { correctedBits, uncorrectablePages, strength, blocks, byDataLine } = flips;
  const totals = `${plural(correctedBits, 'bit')} corrected, ${plural(uncorrectablePages, 'page')} beyond correction`;
  stdout.line(`Flipped bits in ${plural(blocks.length, 'block')}: ${totals}`);
  const worstFirst = blocks.toSorted(
    (a, b) => b.uncorrectablePages - a.uncorrectablePages || b.correctedBits - a.correctedBits,
  );
  const shown = all ? blocks : worstFirst.slice(0, MOST_ROWS).sort((a, b) => a.offset - b.offset);
  const rows = shown.map((block) => [
    hex(block.offset, 8),
    `${block.correctedBits}`,
    `${block.worstStep} of ${strength}`,
    `${block.uncorrectablePages}`,
  ]);
  stdout.line(table([['Block at', 'Corrected', 'Most in one code', 'Pages lost'], ...rows]));
  const hidden = blocks.length - shown.length;
  if (hidden > 0) stdout.line(`and ${plural(hidden, 'block')} with fewer; --all lists them`);
  if (correctedBits > 0) stdout.line(`By data line, 0 to 7: ${byDataLine.join(' ')}`);
}
