import { createRequire } from 'node:module';
import type Table from 'cli-table3';

const BORDERS = ['top', 'bottom'].flatMap((side) =>
  ['', '-mid', '-left', '-right'].map((part) => side + part),
);
const EDGES = ['left', 'left-mid', 'mid', 'mid-mid', 'right', 'right-mid'];

/** Aligned columns with no rules. It is slow on many rows, so it serves summaries only. */
export function table(rows: string[][]): string {
  const TableClass: typeof Table = createRequire(import.meta.url)('cli-table3');
  const chars = { ...Object.fromEntries([...BORDERS, ...EDGES].map((name) => [name, ''])), middle: '  ' };
  const layout = new TableClass({
    chars,
    style: { 'padding-left': 0, 'padding-right': 0, head: [], border: [] },
  });
  layout.push(...rows);
  return layout.toString().replace(/ +$/gm, '');
}

export function columnWidths(rows: string[][]): number[] {
  return rows.reduce<number[]>((most, row) => row.map((cell, n) => Math.max(cell.length, most[n] ?? 0)), []);
}
