// Gathers every node that is still on flash, and so which sequence numbers are not.
import { unlessCorrupt } from '../../../base/errors.js';
import { firstWhere } from '../../../base/search.js';
import type { StaleCopy } from '../../../mtd/ubi/leb-device.js';
import { Column } from '../../shared/column.js';
import { addTo } from '../../shared/groups.js';
import { NODE_TYPE } from '../layout.js';
import type { NodeReader } from '../read/node-reader.js';
import { decodeTruncation } from '../structures/journal-nodes.js';
import { isHashedKey } from '../structures/key.js';
import type { Place } from '../structures/node.js';
import { type ScannedNode, salvageNodes } from '../structures/scan.js';
import type { Superblock } from '../structures/superblock.js';
import type { OldIndex } from './commits.js';
import { type FileNode, NodeTable, type OldEntry } from './node-table.js';
import { addressOf, Places } from './places.js';

/** The present contents of a LEB, or earlier ones that UBI has yet to erase. */
interface LebCopy extends StaleCopy {
  isStale: boolean;
}

export function* lebCopies({ device, sb }: NodeReader): Generator<LebCopy> {
  for (let lnum = 0; lnum < Math.min(sb.lebCnt, device.lebCount); lnum++)
    if (device.isMapped(lnum))
      yield { lnum, isStale: false, read: (offs, len) => device.read(lnum, offs, len) };
  for (const copy of device.staleCopies()) yield { ...copy, isStale: true };
}

function sortedAddresses(places: Iterable<Place>, sb: Superblock): Column {
  const addresses = new Column(Float64Array);
  for (const place of places) addresses.push(addressOf(place, sb));
  return addresses.sortedSet();
}

/** Ends a chain of `previousInFile`. */
const NO_ROW = -1;

export class Survivors {
  /** By inode number, with the size after each. */
  readonly truncations: Map<number, { sqnum: number; size: number }[]> = new Map();
  /** Latest first. */
  readonly commits: OldIndex[];
  /** How many inode and data nodes there are. */
  fileNodeCount = 0;
  /** Copies that garbage collection made share a row. */
  private readonly table = new NodeTable();
  /** The rows of a file's inode and data nodes form a chain, which starts at the one found last. */
  private readonly lastOfFile = new Map<number, number>();
  private readonly previousInFile = new Column(Int32Array);
  private readonly entryRows = new Column(Uint32Array);
  /** In order, those whose use is known. */
  private readonly sqnums: Column;

  /** `liveLeaves` are those that today's index leads to. */
  constructor(reader: NodeReader, liveLeaves: Iterable<Place>) {
    const { table } = this;
    const { sb } = reader;
    const live = sortedAddresses(liveLeaves, sb);
    const places = new Places(table, sb);
    const rowBySqnum = new Map<number, number>();
    const clashes = (node: ScannedNode): boolean => {
      const row = rowBySqnum.get(node.sqnum);
      return row !== undefined && !table.isCopyOf(row, node);
    };
    const add = (node: ScannedNode, { isStale }: LebCopy, row: number, liveUntil: number): void => {
      rowBySqnum.set(node.sqnum, row);
      const isLive = !isStale && live.search(addressOf(node, sb)) !== undefined;
      table.noteLiveUntil(row, isLive ? Infinity : liveUntil);
      if (isStale) return;
      if (isLive || !table.placeOf(row)) table.setPlace(row, node);
      places.add(node, row);
      if (node.type !== NODE_TYPE.truncation) return;
      const { inum, newSize } = decodeTruncation(node.bytes);
      addTo(this.truncations, inum, { sqnum: node.sqnum, size: newSize });
    };

    let newest = 0;
    for (const copy of lebCopies(reader)) {
      const nodes = [...salvageNodes(copy.read(0, sb.lebSize), copy.lnum)];
      // A stale block whose numbers clash with the others, or lie beyond them, may be left from an earlier file system in this volume.
      if (copy.isStale && nodes.some((node) => node.sqnum > newest || clashes(node))) continue;
      let newestSoFar = 0;
      for (const node of nodes) {
        // A LEB is filled in order, and garbage collection copies only live nodes.
        newestSoFar = Math.max(newestSoFar, node.sqnum);
        if (clashes(node)) continue;
        unlessCorrupt(() =>
          add(node, copy, rowBySqnum.get(node.sqnum) ?? this.addRow(node, copy), newestSoFar),
        );
      }
      newest = Math.max(newest, newestSoFar);
    }
    this.commits = places.findCommits();
    this.sqnums = this.knownSqnums(rowBySqnum);
  }

  get newest(): number {
    return this.sqnums.length > 0 ? this.sqnums.get(this.sqnums.length - 1) : 0;
  }

  /** Those that have an inode node or a data node. */
  inums(): Iterable<number> {
    return this.lastOfFile.keys();
  }

  /** A file's inode and data nodes, oldest first. Each call makes new objects. */
  nodesOf(inum: number): FileNode[] {
    const nodes: FileNode[] = [];
    for (let row = this.lastOfFile.get(inum) ?? NO_ROW; row !== NO_ROW; row = this.previousInFile.get(row))
      nodes.push(this.table.fileNode(row));
    return nodes.sort((a, b) => a.sqnum - b.sqnum);
  }

  /** Oldest first. */
  *entries(): Generator<OldEntry> {
    const { table } = this;
    const rows = this.entryRows.toArray().sort((a, b) => table.sqnum.get(a) - table.sqnum.get(b));
    for (const row of rows) yield table.entry(row);
  }

  /** Whether no node is lost that was written after the first number, up to the second. */
  hasAllBetween(after: number, upTo: number): boolean {
    const { sqnums } = this;
    const rank = (limit: number): number => firstWhere(sqnums.length, (row) => sqnums.get(row) > limit);
    return upTo <= after || rank(upTo) - rank(after) === upTo - after;
  }

  private addRow(node: ScannedNode, copy: LebCopy): number {
    const row = this.table.add(node, copy);
    this.previousInFile.push(NO_ROW);
    if (!this.table.isLeaf(row)) return row;
    const key = this.table.keyOf(row);
    if (isHashedKey(key)) this.entryRows.push(row);
    else {
      this.previousInFile.set(row, this.lastOfFile.get(key.inum) ?? NO_ROW);
      this.lastOfFile.set(key.inum, row);
      this.fileNodeCount++;
    }
    return row;
  }

  /**
   * Some numbers have no node. Creating an inode uses one up. So does the log's reference to a new LEB, which the next
   * commit erases. It shows as a gap of one where a file goes on, with its next block, at the start of a LEB.
   */
  private knownSqnums(rowBySqnum: Map<number, number>): Column {
    const known = new Column(Float64Array);
    for (const sqnum of rowBySqnum.keys()) known.push(sqnum);
    for (const inum of this.inums()) {
      const nodes = this.nodesOf(inum);
      for (const [index, node] of nodes.entries()) {
        if (node.kind === 'inode' && node.creatSqnum < node.sqnum) known.push(node.creatSqnum);
        const previous = nodes[index - 1];
        if (node.kind !== 'data' || previous?.sqnum !== node.sqnum - 2) continue;
        const nextBlock = previous.kind === 'data' ? previous.block + 1 : 0;
        const row = rowBySqnum.get(node.sqnum) as number;
        if (node.block === nextBlock && this.table.startsLeb(row)) known.push(node.sqnum - 1);
      }
    }
    return known.sortedSet();
  }
}
