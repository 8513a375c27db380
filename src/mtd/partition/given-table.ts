// The table that a user gives with --mtdparts: an `mtdparts=` string, a copy of /proc/mtd, a boot log or a device tree.
import { unlessCorrupt } from '../../base/errors.js';
import { MIB } from '../../base/numbers.js';
import { deviceTreeSize, readDeviceTree } from '../../codecs/structs/device-tree.js';
import { chipsOfBootLog, isBootLog } from './boot-log.js';
import { chipsOfDeviceTree } from './device-tree-table.js';
import { badLine, type Line, quote, refusal } from './given-line.js';
import { type ChipPartitions, parseMtdparts } from './mtdparts.js';
import { resolveNesting } from './nesting.js';
import { chipOfProcMtd, isProcMtd } from './proc-mtd.js';
import { MAX_PARTITIONS, type PartitionTable, withoutRepeats } from './table.js';

const MAX_INPUT_SIZE = 16 * MIB;
/** Longer lines are not looked at. Linux's whole command line is at most 4 KiB. */
const MAX_LINE_LENGTH = 16_384;

const TEXT_TABLE = /(?:mtd|blkdev)parts=/;
// biome-ignore lint/suspicious/noControlCharactersInRegex: a terminal's log holds its colour codes
const COLOUR_CODE = /\x1b\[[0-9;]*[A-Za-z]/g;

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
  if (isBootLog(lines)) return chipsOfBootLog(lines);
  const strings = lines.filter((line) => TEXT_TABLE.test(line.text));
  // A script such as `bootargs=... mtdparts=${mtdparts}` only refers to the table.
  const spelledOut = strings.filter((line) => !/parts=["']?\$/.test(line.text));
  if (spelledOut.length > 0) {
    for (const [index, next] of lines.slice(1).entries()) {
      if (TEXT_TABLE.test(lines[index].text) && /^(?:,|(?:-|\d\w*)(?:@\w+)?\()/.test(next.text))
        throw badLine(next, 'the table seems to go on here; put all of it on one line');
    }
    return spelledOut.flatMap((line) => chipsOfString(line, chipSize, false));
  }
  if (isProcMtd(lines)) return [chipOfProcMtd(lines, chipSize)];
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
  return withoutRepeats(
    chips.map(({ chip, entries, problems }) => ({
      source: 'given',
      foundAt: 0,
      chip,
      ...resolveNesting(entries),
      problems,
    })),
  );
}
