import type { TableEntry } from './table.js';

const endOf = ({ offset, size }: TableEntry): number => offset + size;

const covers = (outer: TableEntry, inner: TableEntry): boolean =>
  inner.size > 0 && inner.size < outer.size && inner.offset >= outer.offset && endOf(inner) <= endOf(outer);

/**
 * Flash tables often list a byte twice on purpose: `firmware` spans `kernel` and `rootfs`, or `all` the whole chip.
 * This keeps the finest division. An entry that covers several others is dropped, and OpenWrt's `rootfs` ends where
 * its `rootfs_data` begins. Any other overlap may be a mistake, so it stays for the caller to refuse.
 */
export function innermostEntries(entries: TableEntry[]): TableEntry[] {
  return entries.flatMap((entry) => {
    const inside = entries.filter((other) => covers(entry, other));
    if (inside.length > 1) return [];
    const overlay = inside.find(({ name, offset }) => name === 'rootfs_data' && offset > entry.offset);
    return overlay ? { ...entry, size: overlay.offset - entry.offset } : entry;
  });
}
