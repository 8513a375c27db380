// What lies where in the present LEBs, and so which nodes the branches of old index nodes still lead to.
import { Column } from '../../shared/column.js';
import { NODE_TYPE, ROOT_INUM } from '../layout.js';
import { HIGHEST_KEY } from '../read/tnc.js';
import { BranchList } from '../structures/branch-list.js';
import { decodeIndex, isWithinKeys } from '../structures/index-node.js';
import { compareKeys } from '../structures/key.js';
import { decodeMaster, rootOf } from '../structures/master.js';
import type { Place } from '../structures/node.js';
import type { ScannedNode } from '../structures/scan.js';
import type { Superblock } from '../structures/superblock.js';
import { findCommits, OldIndex } from './commits.js';
import type { NodeTable } from './node-table.js';

export const addressOf = ({ lnum, offs }: Place, { lebSize }: Superblock): number => lnum * lebSize + offs;

export class Places {
  private readonly indexAt = new Map<number, OldIndex>();
  /** The scan goes through the volume in order, so these ascend. */
  private readonly leafAddresses = new Column(Float64Array);
  private readonly leafRows = new Column(Uint32Array);
  private readonly roots = new Set<number>();
  private readonly branches = new BranchList();
  private readonly table: NodeTable;
  private readonly sb: Superblock;

  constructor(table: NodeTable, sb: Superblock) {
    this.table = table;
    this.sb = sb;
  }

  add(node: ScannedNode, row: number): void {
    const { sqnum, type, bytes } = node;
    if (this.table.isLeaf(row)) {
      this.leafAddresses.push(addressOf(node, this.sb));
      this.leafRows.push(row);
    }
    if (type === NODE_TYPE.master) {
      const root = rootOf(decodeMaster(bytes));
      if (root.offs < this.sb.lebSize) this.roots.add(addressOf(root, this.sb));
    }
    if (type === NODE_TYPE.index) {
      const index = new OldIndex(decodeIndex(bytes, this.sb), sqnum, this.branches);
      this.indexAt.set(addressOf(node, this.sb), index);
    }
  }

  /** Latest first. */
  findCommits(): OldIndex[] {
    const { table } = this;
    for (const [address, index] of this.indexAt) {
      if (index.level > 0) index.children = this.childrenOf(index);
      for (const row of this.leavesOf(index)) index.time = Math.max(index.time, table.sqnum.get(row));
      index.isRoot = this.roots.has(address) && index.branches()[0].key.inum === ROOT_INUM;
    }
    return findCommits([...this.indexAt.values()], (index, commit) => {
      for (const row of this.leavesOf(index)) {
        table.commit[row] ??= commit;
        table.noteLiveUntil(row, commit.time);
      }
    });
  }

  /** A place may have been erased and used again, so what lies there must fit the branch, and be older. */
  private childrenOf(index: OldIndex): (OldIndex | undefined)[] {
    return index.branches().map((branch, slot, branches) => {
      const child = this.indexAt.get(addressOf(branch, this.sb));
      if (child?.level !== index.level - 1 || child.sqnum >= index.sqnum) return undefined;
      const high = branches[slot + 1]?.key ?? HIGHEST_KEY;
      return isWithinKeys(child.branches(), branch.key, high) ? child : undefined;
    });
  }

  /** Likewise, as rows of the table. */
  private leavesOf(index: OldIndex): number[] {
    const { table } = this;
    const rows: number[] = [];
    for (const branch of index.level === 0 ? index.branches() : []) {
      const position = this.leafAddresses.search(addressOf(branch, this.sb));
      if (position === undefined) continue;
      const row = this.leafRows.get(position);
      const fits = table.len.get(row) === branch.len && compareKeys(table.keyOf(row), branch.key) === 0;
      if (fits && table.sqnum.get(row) < index.sqnum) rows.push(row);
    }
    return rows;
  }
}
