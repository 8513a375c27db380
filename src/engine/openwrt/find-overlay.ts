// Tells which file system is the overlay of a SquashFS. Vendors keep their own settings in a JFFS2 nearby, so being the
// next one is not enough.
import { KIB } from '../../base/numbers.js';
import type { ByteSource } from '../../mtd/store/source.js';
import type { Volume } from '../../vfs/contract/volume.js';
import { endOf } from '../chip/dump.js';
import type { ChipRow } from '../chip/layout.js';
import { blockLengthOf, tryMounted } from '../chip/partition-contents.js';
import { isReadOnly, type Located } from '../open/detect.js';
import { isUbi } from '../ubi/format.js';
import { LARGEST_BLOCK, OVERLAY_PARTITION, STATE, UPPER } from './layout.js';

/** OpenWrt rounds the end of the SquashFS up to this on a disk, and on most chips with smaller blocks. */
const USUAL_ALIGNMENT = 64 * KIB;

function followsInSamePartition(lower: Located, next: Located, rows: ChipRow[]): boolean {
  const partitionOf = ({ offset }: Located): ChipRow | undefined =>
    rows.findLast((row) => row.source !== 'inferred' && row.offset <= offset && offset < endOf(row));
  const partition = partitionOf(lower);
  if (partition !== partitionOf(next)) return false;
  const gap = next.offset - endOf(lower);
  // With no table, a whole unused block between the two may be the end of the partition.
  return partition ? gap <= LARGEST_BLOCK : gap < Math.max(USUAL_ALIGNMENT, blockLengthOf(next));
}

function hasOverlayNames(volume: Volume): boolean {
  return volume.list(volume.root).some(({ name }) => name === UPPER || name === STATE);
}

export function overlayOf(
  source: ByteSource,
  lower: Located,
  { fileSystems, rows }: { fileSystems: Located[]; rows: ChipRow[] },
): Located | undefined {
  const inVolumes = fileSystems.filter(({ volume }) => volume?.name === OVERLAY_PARTITION);
  if (lower.volume) return inVolumes.find(({ offset }) => offset === lower.offset);
  const later = fileSystems.filter(({ offset, volume }) => offset > lower.offset && !volume);
  // What follows another SquashFS belongs to that one.
  const nextLower = later.findIndex(isReadOnly);
  const candidates = nextLower < 0 ? later : later.slice(0, nextLower);
  const [next] = candidates;
  if (next && followsInSamePartition(lower, next, rows)) return next;
  const named = rows
    .filter(({ name }) => name === OVERLAY_PARTITION)
    .flatMap((row) => row.fileSystems.filter((located) => !isReadOnly(located) && !isUbi(located)));
  return (
    candidates.find((located) => named.includes(located)) ??
    named[0] ??
    inVolumes[0] ??
    candidates.find((located) => tryMounted(source, located, hasOverlayNames))
  );
}
