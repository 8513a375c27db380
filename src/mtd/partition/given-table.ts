// The table that a user gives with --mtdparts: an `mtdparts=` string, a copy of /proc/mtd, a boot log or a device tree.
import { FlashfsError, unlessCorrupt } from '../../base/errors.js';
import { escapeControls } from '../../base/names.js';
import { MIB } from '../../base/numbers.js';
import { deviceTreeSize, readDeviceTree } from '../../codecs/structs/device-tree.js';
import { chipsOfDeviceTree } from './device-tree-table.js';
import { type ChipPartitions, parseMtdparts } from './mtdparts.js';
import { MAX_PARTITIONS, type PartitionTable, type TableEntry, withoutRepeats } from './table.js';

const MAX_INPUT_SIZE = 16 * MIB;
/** Longer lines are not looked at. Linux's whole command line is at most 4 KiB. */
const MAX_LINE_LENGTH = 16_384;
const MAX_QUOTED_LENGTH = 40;

/** `mtd1: 00200000 00010000 "kernel"`, with the size and the erase size. */
const PROC_LINE = /^mtd(\d+):\s+([0-9a-f]+)\s+[0-9a-f]+\s+"(.*)"$/i;
const PROC_LINE_START = /^mtd\d+:\s+[0-9]/;
/** `0x000000050000-0x000000250000 : "kernel"`, after any timestamp. */
const LOG_LINE = /0x([0-9a-f]+)\s*-\s*0x([0-9a-f]+)\s*:\s*"(.*)"/i;
const LOG_LINE_START = /0x[0-9a-f]{8,16}-0x[0-9a-f]*(?:\s*:\s*"|$)/i;
const LOG_HEADING = /Creating (\d+) MTD partitions on "(.*)"/;
/** Linux says this before the heading. OpenWrt's older splitters say only this. */
const LOG_SPLIT = /\d+ \S+ partitions found on MTD device (.+)$/;
const TEXT_TABLE = /(?:mtd|blkdev)parts=/;
// biome-ignore lint/suspicious/noControlCharactersInRegex: a terminal's log holds its colour codes
const COLOUR_CODE = /\x1b\[[0-9;]*[A-Za-z]/g;

interface Line {
  number: number;
  text: string;
}

const refusal = (message: string): FlashfsError => new FlashfsError('usage', `--mtdparts: ${message}`);
const quote = (text: string): string => `'${escapeControls(text.slice(0, MAX_QUOTED_LENGTH))}'`;
const badLine = (line: Line, reason: string): FlashfsError => refusal(`line ${line.number}: ${reason}`);

function hexNumber(digits: string, line: Line): number {
  const value = Number.parseInt(digits, 16);
  if (!Number.isSafeInteger(value)) throw badLine(line, `${quote(digits)} is too large`);
  return value;
}

/**
 * Linux logs each chip's partitions under a heading. A partition that is split further gets a heading of its own, and
 * its parts follow at once. Their offsets count from the start of that partition if there is a `Creating` line, and
 * from the start of the chip under OpenWrt's older splitters, which print none.
 */
function chipsOfBootLog(lines: Line[]): ChipPartitions[] {
  const chips: ChipPartitions[] = [];
  /** The headings that still await entries, innermost last. */
  const headings: { line: Line; missing: number; base: number }[] = [];
  let splitEntriesLeft = 0;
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
      if (current && --current.missing === 0) headings.pop();
      if (chips.length === 0) chips.push({ entries: [] });
      const offset = (current?.base ?? 0) + start;
      chips.at(-1)?.entries.push({ number: number++, name: entry[3], offset, size: end - start });
    } else if (LOG_LINE_START.test(line.text)) {
      throw badLine(line, 'expected 0xSTART-0xEND : "NAME"');
    }
  }
  requireComplete();
  return chips;
}

/** The partitions that OpenWrt splits at boot, and the names of their parts. The last part ends with its parent. */
const OPENWRT_SPLITS = new Map([
  ['firmware', ['kernel', 'rootfs']],
  ['rootfs', ['rootfs_data']],
]);

/**
 * /proc/mtd has sizes but no offsets, so each partition is taken to follow the one before. There are two exceptions:
 * an entry as large as the chip is the whole chip, and OpenWrt lists the parts of a partition after it.
 */
function placeInOrder(entries: TableEntry[], chipSize: number): void {
  const parents = new Map<string | undefined, TableEntry>();
  const total = entries.reduce((sum, { size }) => sum + size, 0);
  let next = 0;
  for (const entry of entries) {
    const parent = parents.get(entry.name);
    const isPart = parent !== undefined && entry.size < parent.size;
    const isWholeChip =
      entry.size === chipSize ||
      (entries.length > 2 && entry.size === total - entry.size && total > chipSize);
    if (isPart && (entry.name === 'rootfs_data' ? total !== chipSize : total > chipSize)) {
      entry.offset = entry.name === 'kernel' ? parent.offset : parent.offset + parent.size - entry.size;
    } else if (!isWholeChip) {
      entry.offset = next;
      next += entry.size;
    }
    for (const part of OPENWRT_SPLITS.get(entry.name ?? '') ?? []) parents.set(part, entry);
  }
  if (next > chipSize) {
    throw refusal(
      `the sizes from /proc/mtd add up to ${next} bytes, but the chip has ${chipSize}, so some overlap or are on ` +
        'another chip; give the boot log or an mtdparts= string, which have the offsets',
    );
  }
}

function chipOfProcMtd(lines: Line[], chipSize: number): ChipPartitions {
  const entries: TableEntry[] = [];
  for (const line of lines.filter(({ text }) => PROC_LINE_START.test(text))) {
    const match = PROC_LINE.exec(line.text);
    if (!match) throw badLine(line, 'expected mtdN: SIZE ERASESIZE "NAME"');
    const number = Number(match[1]);
    const expected = (entries.at(-1)?.number ?? -1) + 1;
    if (number !== expected)
      throw badLine(line, `expected mtd${expected}; without every line in order, the offsets cannot be told`);
    entries.push({ number, name: match[3], offset: 0, size: hexNumber(match[2], line) });
  }
  placeInOrder(entries, chipSize);
  return { entries };
}

/** `isAlone` if the line should hold nothing but the table. */
function chipsOfString(line: Line, chipSize: number, isAlone: boolean): ChipPartitions[] {
  const text = isAlone
    ? line.text.replace(/^["']|["']$/g, '')
    : line.text.slice(line.text.search(TEXT_TABLE));
  const { chips, end } = parseMtdparts(text, chipSize);
  const fault = chips.at(-1)?.fault;
  if (fault) {
    const rest = text.slice(fault.at);
    throw badLine(line, `${fault.reason} at ${rest ? quote(rest) : 'the end'}`);
  }
  const rest = text.slice(end).trim();
  const continuesTable = /^(?:[,(@]|-[(@]|-$|\d)/.test(rest);
  if (rest && (isAlone || continuesTable)) throw badLine(line, `unexpected ${quote(rest)} after the table`);
  return chips;
}

function chipsOfText(text: string, chipSize: number): ChipPartitions[] {
  const lines = text
    .split(/\r*\n|\r/)
    .map((line, index) => ({ number: index + 1, text: line.replace(COLOUR_CODE, '').trim() }))
    .filter((line) => line.text !== '' && line.text.length <= MAX_LINE_LENGTH && !line.text.startsWith('#'));
  // A log shows what Linux really did, so it counts for more than the command line that it quotes.
  if (lines.some((line) => LOG_LINE.test(line.text))) return chipsOfBootLog(lines);
  const strings = lines.filter((line) => TEXT_TABLE.test(line.text));
  // A script such as `bootargs=... mtdparts=${mtdparts}` only refers to the table.
  const spelledOut = strings.filter((line) => !/parts=["']?\$/.test(line.text));
  if (spelledOut.length > 0) {
    for (const line of spelledOut) {
      const next = lines[lines.indexOf(line) + 1];
      if (next && /^(?:,|(?:-|\d\w*)(?:@\w+)?\()/.test(next.text))
        throw badLine(next, 'the table seems to go on here; put all of it on one line');
    }
    return spelledOut.flatMap((line) => chipsOfString(line, chipSize, false));
  }
  if (lines.some((line) => PROC_LINE.test(line.text))) return [chipOfProcMtd(lines, chipSize)];
  return lines.length === 1 ? chipsOfString(lines[0], chipSize, true) : [];
}

function chipsOf(input: string | Uint8Array, chipSize: number): ChipPartitions[] {
  if (typeof input === 'string') return chipsOfText(input.replace(/^\ufeff/, ''), chipSize);
  if (deviceTreeSize(input) !== undefined) {
    const root = unlessCorrupt(
      () => readDeviceTree(input),
      (message) => {
        throw refusal(message);
      },
    );
    const chips = root ? chipsOfDeviceTree(root, chipSize) : [];
    if (chips.some(({ fault }) => fault)) throw refusal("the table in the device tree's bootargs is cut off");
    return chips;
  }
  // Windows tools save a log as UTF-16, with a byte order mark.
  const encoding = input[0] === 0xff && input[1] === 0xfe ? 'utf-16le' : 'utf-8';
  return chipsOfText(new TextDecoder(encoding).decode(input).replaceAll('\0', ''), chipSize);
}

/**
 * One table for each chip that the text, or the contents of a file, describes; at least one. `chipSize` is in data
 * bytes. Throws a `usage` error that names the line at fault.
 */
export function parseGivenTable(input: string | Uint8Array, chipSize: number): PartitionTable[] {
  if (input.length > MAX_INPUT_SIZE) throw refusal(`the table is larger than ${MAX_INPUT_SIZE / MIB} MiB`);
  const chips = chipsOf(input, chipSize).filter(({ entries }) => entries.length > 0);
  if (chips.length === 0)
    throw refusal(
      'found no partitions; give an mtdparts= string, a copy of /proc/mtd, a boot log or a device tree blob',
    );
  if (chips.some(({ entries }) => entries.length > MAX_PARTITIONS))
    throw refusal(`there are more than ${MAX_PARTITIONS} partitions`);
  return withoutRepeats(chips.map(({ chip, entries }) => ({ source: 'given', foundAt: 0, chip, entries })));
}
