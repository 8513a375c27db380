// Flash tables often list a byte twice on purpose: `firmware` spans `kernel` and `rootfs`, or `all` the whole chip.
import type { PartitionTable, TableEntry } from './table.js';

const endOf = ({ offset, size }: TableEntry): number => offset + size;

/** Of two entries with the same bounds, the later one counts as the outer. */
function covers(outer: TableEntry, inner: TableEntry): boolean {
  const isInside = inner.size > 0 && inner.offset >= outer.offset && endOf(inner) <= endOf(outer);
  return isInside && (inner.size < outer.size || inner.number < outer.number);
}

/** OpenWrt's `rootfs` means the SquashFS, so it ends where the `rootfs_data` in it begins. */
function withoutOverlay(entry: TableEntry, entries: TableEntry[]): TableEntry {
  const overlay = entries.find((other) => other.name === 'rootfs_data' && covers(entry, other));
  const isRoot = entry.name === 'rootfs' && overlay && overlay.offset > entry.offset;
  return isRoot ? { ...entry, size: overlay.offset - entry.offset } : entry;
}

/** The first stretch of an entry that no entry inside it covers, if there is one. */
function ownStretch(entry: TableEntry, entries: TableEntry[]): TableEntry[] {
  const inside = entries.filter((other) => covers(entry, other)).sort((a, b) => a.offset - b.offset);
  if (inside.length === 0) return [entry];
  let offset = entry.offset;
  for (const inner of inside) {
    if (inner.offset > offset) return [{ ...entry, offset, size: inner.offset - offset }];
    offset = Math.max(offset, endOf(inner));
  }
  return offset < endOf(entry) ? [{ ...entry, offset, size: endOf(entry) - offset }] : [];
}

/** The finest division of the chip, and beside it the entries as listed, if some lie inside others. */
export function resolveNesting(all: TableEntry[]): Pick<PartitionTable, 'entries' | 'listed'> {
  const listed = all.map((entry) => withoutOverlay(entry, all));
  const isNested = listed.some((outer) => listed.some((inner) => covers(outer, inner)));
  if (!isNested) return { entries: listed };
  return { entries: listed.flatMap((entry) => ownStretch(entry, listed)), listed };
}

/** Every entry that can be chosen, each with its whole size. */
export const listedEntries = (table: PartitionTable): TableEntry[] => table.listed ?? table.entries;

/** The table without the entries that lie inside others. Undefined if it has none, or only one entry would be left. */
export function outerTable({ listed, ...table }: PartitionTable): PartitionTable | undefined {
  const entries = listed?.filter((inner) => !listed.some((outer) => covers(outer, inner))) ?? [];
  return entries.length > 1 ? { ...table, entries } : undefined;
}

/** Two entries of a nested table that share some bytes, though neither lies inside the other. */
export function partialOverlap({ listed = [] }: PartitionTable): [TableEntry, TableEntry] | undefined {
  for (const first of listed) {
    const second = listed.find(
      (other) => first.offset < other.offset && other.offset < endOf(first) && endOf(first) < endOf(other),
    );
    if (second) return [first, second];
  }
  return undefined;
}
