// The tables that Linux and U-Boot take as text:
//
//   mtdparts=spi0.0:256k(boot)ro,64k(env),2m@0x50000(kernel),-(rootfs);nand0:-(data)
//
// Semicolons separate chips. Each has an id, a colon and its partitions, which are SIZE[@OFFSET][(NAME)][FLAGS].
// A partition with no offset follows the one before, and the size `-` takes the rest of the chip.
// `blkdevparts=` says the same of a disk.
import { KIB } from '../../base/numbers.js';
import { MAX_PARTITIONS, type TableEntry, type TableProblem } from './table.js';

const UNIT_LETTERS = 'kmgtpe';
/** A hex number takes all the digits that it can, so a final `e` is a digit and not a unit. */
const NUMBER = `(?:0[xX][0-9a-fA-F]+|0[0-7]*|[1-9][0-9]*)[kmgtpeKMGTPE]?`;
const PARTITION = new RegExp(`(-|${NUMBER})(?:@(${NUMBER}))?(?:\\(([^)]*)\\))?(?:ro|lk|slc)*`, 'y');
/** An id may hold colons, so it ends at the last one before any partition's name. */
const CHIP_ID = /([^\s(;]*):/y;
/** Some drivers put spaces in an id. That is believed only if a named partition follows. */
const SPACED_CHIP_ID = /([^(;=:]*):(?=[-\w@]+\()/y;
const PREFIXES = /^(?:(?:mtdparts|blkdevparts)=["']?)*/;
/** What may follow a whole table in a command line or a script. */
const PROPER_END = /^(?:$|[\s"';\\])/;

export interface ChipPartitions {
  chip?: string;
  entries: TableEntry[];
  problems?: TableProblem[];
  /** Set if something other than a partition follows the entries: what is wrong, and its index in the text. */
  fault?: { reason: string; at: number };
}

/** As Linux's `memparse`: decimal, hex or octal, with an optional unit. */
function parseNumber(text: string): number {
  const [, hex, digits, unit] = /^(?:(0x[0-9a-f]+)|(\d+))(.?)$/.exec(text.toLowerCase()) ?? [];
  const value = hex ? Number(hex) : Number.parseInt(digits, digits.startsWith('0') ? 8 : 10);
  return unit ? value * KIB ** (UNIT_LETTERS.indexOf(unit) + 1) : value;
}

function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

/** Reads one chip's part of the text, from `start`. `end` is the index after it. */
function parseChip(
  text: string,
  start: number,
  chipSize: number,
  firstNumber: number,
): ChipPartitions & { end: number } {
  const id = matchAt(CHIP_ID, text, start) ?? matchAt(SPACED_CHIP_ID, text, start);
  const chip = id?.[1];
  const entries: TableEntry[] = [];
  let at = start + (id?.[0].length ?? 0);
  const fail = (reason: string) => ({ chip, entries, end: at, fault: { reason, at } });

  for (let nextOffset = 0; ; at++) {
    if (entries.length === MAX_PARTITIONS) return fail(`there are more than ${MAX_PARTITIONS} partitions`);
    const match = matchAt(PARTITION, text, at);
    if (!match) return fail('expected a size, such as 256k or -');
    const [whole, sizeText, offsetText, name] = match;
    const following = text.charAt(at + whole.length);
    const isLast = following !== ',';
    const endsProperly = !isLast || PROPER_END.test(following);
    // Without its name, an entry that breaks off may have lost digits too.
    if (!endsProperly && name === undefined) return fail('expected SIZE[@OFFSET][(NAME)]');

    const offset = offsetText ? parseNumber(offsetText) : nextOffset;
    const size = sizeText === '-' ? Math.max(0, chipSize - offset) : parseNumber(sizeText);
    if (!Number.isSafeInteger(offset + size)) return fail('the number is too large');
    if (size === 0 && sizeText !== '-') return fail('a partition cannot have the size 0');
    entries.push({ number: firstNumber + entries.length, ...(name ? { name } : {}), offset, size });
    nextOffset = offset + size;
    at += whole.length;
    if (!endsProperly) return fail('expected a comma');
    if (isLast) return { chip, entries, end: at };
  }
}

/**
 * The chips of a table, whose `mtdparts=` and id may be left out. Reading stops at the first fault, or where the table
 * ends; `end` is that index. `chipSize` is what the size `-` reaches to.
 */
export function parseMtdparts(text: string, chipSize: number): { chips: ChipPartitions[]; end: number } {
  const prefix = PREFIXES.exec(text)?.[0] ?? '';
  const firstNumber = prefix.includes('blkdevparts') ? 1 : 0;
  const chips: ChipPartitions[] = [];
  for (let at = prefix.length; ; ) {
    const { end, ...chip } = parseChip(text, at, chipSize, firstNumber);
    chips.push(chip);
    // In a script, a semicolon may also end the command, and U-Boot's shell needs a backslash before any other.
    const separator = matchAt(/\\?;/y, text, end);
    if (chip.fault || !separator) return { chips, end };
    at = end + separator[0].length;
    if (!matchAt(CHIP_ID, text, at)) return { chips, end: at };
  }
}
