import { type Costs, firstUses } from '../../vfs/contract/costs.js';
import { attempt, type Note } from '../shared/problem.js';
import { type Inode, isHole, type Piece, piecesOf } from './inode.js';
import type { Tables } from './tables.js';

/**
 * A file costs its blocks as they are stored, and files with the same content share them. A fragment packs the ends of
 * several files and is compressed as one, so each is charged in proportion to its length. Inodes and directories are
 * compressed together too, and are charged to nobody.
 */
export function costs(tables: Tables, inodeOf: (ino: number) => Inode, note: Note): Costs {
  const isFirstUse = firstUses<number | string>();
  const unpackedLengths = new Map<number, number>();
  const costOf = (piece: Piece): number => {
    if ('block' in piece) return !isHole(piece) && isFirstUse(piece.block.offset) ? piece.block.length : 0;
    const { fragment, tailOffset, start, end } = piece;
    if (!isFirstUse(`${fragment}:${tailOffset}`)) return 0;
    const unpacked = unpackedLengths.get(fragment) ?? tables.fragment(fragment).length;
    unpackedLengths.set(fragment, unpacked);
    const share = Math.min(1, (end - start) / unpacked);
    return Math.floor(tables.fragmentBlock(fragment).length * share);
  };
  return {
    of(ino) {
      let cost = 0;
      attempt(note, { code: 'bad-data', ino }, () => {
        for (const piece of piecesOf(tables, inodeOf(ino))) cost += costOf(piece);
      });
      return cost;
    },
  };
}
