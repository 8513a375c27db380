// A copy of /proc/mtd. It has sizes but no offsets, so each partition is taken to follow the one before.
// The exceptions are entries that cover others: the whole chip, and the firmware that OpenWrt splits at boot.
import { formatSize, sum } from '../../base/numbers.js';
import { badLine, hexNumber, type Line, refusal } from './given-line.js';
import type { ChipPartitions } from './mtdparts.js';
import { CUT_OFF_ADVICE, MAX_PARTITIONS, type TableEntry } from './table.js';

/** `mtd1: 00200000 00010000 "kernel"`, with the size and the erase size. */
const PROC_LINE = /^mtd(\d+):\s+([0-9a-f]+)\s+[0-9a-f]+\s+"(.*)"$/i;
const PROC_LINE_START = /^mtd\d+:\s+[0-9]/;

export const isProcMtd = (lines: Line[]): boolean => lines.some(({ text }) => PROC_LINE.test(text));

const totalSize = (entries: TableEntry[]): number => sum(entries, ({ size }) => size);

/** The entries that lie where another does, each with a way to find its offset once that other one has its own. */
function overlappingEntries(entries: TableEntry[], chipSize: number): Map<TableEntry, () => number> {
  const overlapping = new Map<TableEntry, () => number>();
  const total = totalSize(entries);
  if (total === chipSize) return overlapping;
  for (const entry of entries) {
    const coversTheRest = total > chipSize && entries.length > 2 && entry.size === total - entry.size;
    if (entry.size === chipSize || (coversTheRest && entry.name !== 'firmware'))
      overlapping.set(entry, () => 0);
  }

  const named = (name: string): TableEntry | undefined => entries.find((entry) => entry.name === name);
  const firmware = named('firmware');
  const kernel = named('kernel');
  const rootfs = named('rootfs');
  const overlay = named('rootfs_data');
  const atEndOf = (parent: TableEntry, part: TableEntry) => () => parent.offset + parent.size - part.size;
  if (firmware && kernel && rootfs && kernel.size + rootfs.size === firmware.size) {
    const [first, second] = kernel.number < rootfs.number ? [kernel, rootfs] : [rootfs, kernel];
    if (firmware.number < first.number) {
      overlapping.set(first, () => firmware.offset);
      overlapping.set(second, atEndOf(firmware, second));
    } else {
      overlapping.set(firmware, () => first.offset);
    }
  } else if (rootfs) {
    // Older kernels list no `kernel`, and split `rootfs` off the end of `firmware` or `linux`. The sum must confirm it.
    const parent = firmware ?? named('linux');
    const fillsChipWithout = total - rootfs.size - (overlay?.size ?? 0) === chipSize;
    if (parent && parent.number < rootfs.number && rootfs.size < parent.size && fillsChipWithout)
      overlapping.set(rootfs, atEndOf(parent, rootfs));
  }
  if (rootfs && overlay && overlay.number === rootfs.number + 1 && overlay.size < rootfs.size)
    overlapping.set(overlay, atEndOf(rootfs, overlay));
  return overlapping;
}

/** Returns where the last partition ends. */
function placeInOrder(entries: TableEntry[], chipSize: number): number {
  const overlapping = overlappingEntries(entries, chipSize);
  let next = 0;
  for (const entry of entries.filter((each) => !overlapping.has(each))) {
    entry.offset = next;
    next += entry.size;
  }
  for (const [entry, offsetOf] of overlapping) entry.offset = offsetOf();
  if (next > chipSize) {
    throw refusal(
      `the sizes from /proc/mtd add up to ${next} bytes, but the chip has ${chipSize}, so some may overlap or be on ` +
        `another chip; give the boot log or an mtdparts= string, which have the offsets. ${CUT_OFF_ADVICE}`,
    );
  }
  return next;
}

export function chipOfProcMtd(lines: Line[], chipSize: number): ChipPartitions {
  const entries: TableEntry[] = [];
  for (const line of lines.filter(({ text }) => PROC_LINE_START.test(text))) {
    const match = PROC_LINE.exec(line.text);
    if (!match) throw badLine(line, 'expected mtdN: SIZE ERASESIZE "NAME"');
    const number = Number(match[1]);
    const expected = (entries.at(-1)?.number ?? -1) + 1;
    if (number !== expected)
      throw badLine(
        line,
        `expected mtd${expected}; without every line in order, the offsets cannot be worked out`,
      );
    if (entries.length === MAX_PARTITIONS)
      throw badLine(line, `there are more than ${MAX_PARTITIONS} partitions`);
    entries.push({ number, name: match[3], offset: 0, size: hexNumber(match[2], line) });
  }
  const unlisted = chipSize - placeInOrder(entries, chipSize);
  if (unlisted === 0) return { entries };
  const message =
    `/proc/mtd leaves ${formatSize(unlisted)} of the chip unlisted; unless that is all at the end, ` +
    'the offsets are wrong. The boot log has the true ones';
  return { entries, problems: [{ code: 'table-uncertain', severity: 'warning', offset: 0, message }] };
}
