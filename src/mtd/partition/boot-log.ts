// The partitions that Linux lists while it boots.
import { badLine, hexNumber, type Line } from './given-line.js';
import type { ChipPartitions } from './mtdparts.js';

/** `0x000000050000-0x000000250000 : "kernel"`, after any timestamp. */
const LOG_LINE = /0x([0-9a-f]+)\s*-\s*0x([0-9a-f]+)\s*:\s*"(.*)"/i;
const LOG_LINE_START = /0x[0-9a-f]{8,16}-0x[0-9a-f]*(?:\s*:\s*"|$)/i;
const LOG_HEADING = /Creating (\d+) MTD partitions on "(.*)"/;
/** Linux says this before the heading. OpenWrt's splitters say only this. */
const LOG_SPLIT = /\b\d{1,3} \S{1,64} partitions found on MTD device (.+)$/;

export const isBootLog = (lines: Line[]): boolean => lines.some(({ text }) => LOG_LINE.test(text));

/**
 * Linux logs each chip's partitions under a `Creating` heading. If a partition is split further, its parts follow at
 * once. Under a heading of their own, their offsets count from the start of that partition. OpenWrt's splitters print
 * no such heading, and their offsets count from the same place as those of the partition that they split.
 */
export function chipsOfBootLog(lines: Line[]): ChipPartitions[] {
  const chips: ChipPartitions[] = [];
  /** The headings that still await entries, innermost last. */
  const headings: { line: Line; missing: number; base: number }[] = [];
  let splitEntriesLeft = 0;
  /** Where the offsets of the latest entry count from. */
  let base = 0;
  let number = 0;
  const requireComplete = (): void => {
    const open = headings.at(-1);
    if (open)
      throw badLine(open.line, `the log lacks ${open.missing} of the partitions that this line announces`);
  };

  for (const line of lines) {
    if (line.text.includes('Linux version ')) number = 0;
    const split = LOG_SPLIT.exec(line.text);
    const heading = LOG_HEADING.exec(line.text);
    const entry = LOG_LINE.exec(line.text);
    const latest = chips.at(-1)?.entries.at(-1);
    if (split) {
      splitEntriesLeft = split[1] === latest?.name ? Number.parseInt(split[0], 10) : 0;
    } else if (heading) {
      const parent = latest?.name === heading[2] ? latest : undefined;
      if (!parent) {
        requireComplete();
        chips.push({ chip: heading[2], entries: [] });
      }
      splitEntriesLeft = 0;
      const missing = Number(heading[1]);
      if (missing > 0) headings.push({ line, missing, base: parent?.offset ?? 0 });
    } else if (entry) {
      const start = hexNumber(entry[1], line);
      const end = hexNumber(entry[2], line);
      if (end < start) throw badLine(line, 'the partition ends before it starts');
      const current = splitEntriesLeft > 0 ? undefined : headings.at(-1);
      if (splitEntriesLeft > 0) splitEntriesLeft--;
      else base = current?.base ?? 0;
      if (current && --current.missing === 0) headings.pop();
      if (chips.length === 0) chips.push({ entries: [] });
      const offset = base + start;
      chips.at(-1)?.entries.push({ number: number++, name: entry[3], offset, size: end - start });
    } else if (LOG_LINE_START.test(line.text)) {
      throw badLine(line, 'expected 0xSTART-0xEND : "NAME"');
    }
  }
  requireComplete();
  return chips;
}
