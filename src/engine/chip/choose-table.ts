// Tests partition tables against the data. A boot loader holds its default table beside the one in use, tables for
// other boards, and strings that were cut short, so being there proves nothing.
//
// A table gains a point for each known content that starts a partition, and loses one for each file system that
// starts in the middle of one with nothing known before it. A content that crosses a boundary rules the table out.
// JFFS2 and YAFFS store no size, so for them a crossing is judged by checking the file system whole and in pieces.
import { ERASED } from '../../base/bytes.js';
import { escapeControls } from '../../base/names.js';
import { hex } from '../../base/numbers.js';
import { outerTable, partialOverlap } from '../../mtd/partition/nesting.js';
import type { PartitionTable, TableEntry } from '../../mtd/partition/table.js';
import { skipSourceFill } from '../../mtd/store/source.js';
import type { Finding } from '../../vfs/contract/finding.js';
import { isOnFlash, type Located, type SearchOptions } from '../open/detect.js';
import { type Dump, endOf, type Span } from './dump.js';
import type { Content } from './layout.js';
import { blockLengthOf, faultsIn, filling, isJustAfter } from './partition-contents.js';

/** Each table costs a look at the data. No boot loader holds more. */
const MAX_TESTED = 64;

export function titleOf({ number, name }: { number?: number; name?: string }): string {
  return name ? `partition '${escapeControls(name)}'` : `partition ${number}`;
}

/** The runs of a partition that are stored in the image. */
export function storedSpans({
  offset,
  size,
  extents,
}: Pick<TableEntry, 'offset' | 'size' | 'extents'>): Span[] {
  return extents?.filter((extent): extent is Span => extent.offset !== undefined) ?? [{ offset, size }];
}

export function passesEnd(entry: TableEntry, size: number): string {
  return `${titleOf(entry)} ends at ${hex(endOf(entry))}, past the end of the image at ${hex(size)}`;
}

/** Why no chip of this many data bytes can have the table. */
export function flawOf(table: PartitionTable, size: number): string | undefined {
  const overlapping = partialOverlap(table);
  if (overlapping) return `${overlapping.map(titleOf).join(' and ')} overlap`;
  const spans = table.entries.flatMap((entry) => storedSpans(entry).map((span) => ({ ...span, entry })));
  const sorted = spans.filter((span) => span.size > 0).sort((a, b) => a.offset - b.offset);
  for (const [index, span] of sorted.entries()) {
    const next = sorted[index + 1];
    if (next && next.offset < endOf(span)) return `${titleOf(span.entry)} and ${titleOf(next.entry)} overlap`;
    if (endOf(span) > size) return passesEnd({ ...span.entry, ...span }, size);
  }
  return undefined;
}

interface Trial {
  table: PartitionTable;
  /** Why the data rules it out. */
  objection?: string;
  /** Contents that start a partition, less those that it does not explain. */
  points: number;
  hasMisses: boolean;
  /** Whether its last partition ends where the chip does. */
  isFull: boolean;
}

/** Whether a file system on raw flash is really several, with these boundaries. Undefined if the data allows both. */
function isCutRightly(
  dump: Dump,
  located: Located,
  cuts: number[],
  options: SearchOptions,
): boolean | undefined {
  const { source } = dump;
  const edges = [located.offset, ...cuts, endOf(located)];
  const written = edges
    .slice(1)
    .map((end, index) => ({ offset: edges[index], size: end - edges[index] }))
    .filter((span) => skipSourceFill(source, ERASED, span.offset, endOf(span)) < endOf(span));
  const faultsOf = (spans: Span[]): number =>
    faultsIn(
      source,
      spans.flatMap((span) => filling(source, span, located, options) ?? []),
    );
  let isRight: boolean | undefined;
  for (const [index, after] of written.slice(1).entries()) {
    const before = written[index];
    const joined = faultsOf([{ offset: before.offset, size: endOf(after) - before.offset }]);
    const apart = faultsOf([before, after]);
    if (apart > joined) return false;
    if (apart < joined) isRight = true;
    else if ((after.offset - located.offset) % blockLengthOf(located) !== 0) return false;
  }
  return isRight;
}

function test(
  table: PartitionTable,
  dump: Dump,
  contents: readonly Content[],
  options: SearchOptions,
): Trial {
  const spans = table.entries.map((entry) => dump.inFile(entry));
  const isFull = spans.some((span) => endOf(span) === dump.source.size);
  const trial: Trial = {
    table,
    points: 0,
    hasMisses: false,
    isFull,
    objection: flawOf(table, dump.data.size),
  };
  const boundaries = [...new Set(spans.flatMap((span) => [span.offset, endOf(span)]))].sort((a, b) => a - b);
  for (const [index, content] of contents.entries()) {
    if (trial.objection) break;
    const { located, offset, type } = content;
    const cuts = boundaries.filter((at) => at > offset && at < endOf(content));
    if (cuts.length > 0) {
      const isRight =
        located !== undefined && isOnFlash(located) && isCutRightly(dump, located, cuts, options);
      if (isRight === false)
        trial.objection = `the ${type} at ${hex(offset)} crosses its boundary at ${hex(cuts[0])}`;
      if (isRight) trial.points++;
    }
    const home = spans.find((span) => span.offset <= offset && offset < endOf(span));
    if (!home) continue;
    const previous = contents[index - 1];
    const isFirst = !previous || endOf(previous) <= home.offset;
    if (isFirst && skipSourceFill(dump.source, ERASED, home.offset, offset) === offset) {
      // Every table starts at 0.
      if (home.offset > 0 || cuts.length > 0) trial.points++;
    } else if (located && isFirst && !isJustAfter(located, home.offset)) {
      trial.points--;
      trial.hasMisses = true;
    }
  }
  // With no content to go by, only a table that fits the chip exactly is believed.
  if (trial.points <= 0 && (trial.hasMisses || !isFull))
    trial.objection ??= 'its partitions do not start where the contents do';
  return trial;
}

/** A boot loader works out an inner entry anew for each firmware, so a stale one does not speak against the outer ones. */
function testNested(
  table: PartitionTable,
  dump: Dump,
  contents: readonly Content[],
  options: SearchOptions,
): Trial {
  const trial = test(table, dump, contents, options);
  const outer = trial.objection && !partialOverlap(table) ? outerTable(table) : undefined;
  const second = outer && test(outer, dump, contents, options);
  return second && !second.objection ? second : trial;
}

/** Negative if the data speaks more for `a`. */
function compareTrials(a: Trial, b: Trial): number {
  const isWhole = ({ table, isFull }: Trial): number => Number(isFull) + Number(!table.isCutOff);
  return b.points - a.points || isWhole(b) - isWhole(a);
}

export interface Choice {
  table?: PartitionTable;
  /** Other tables that fit the data just as well. */
  rivals: PartitionTable[];
  findings: Finding[];
}

export function passedOver(table: PartitionTable, reason: string, offset: number): Finding {
  const message = `a partition table (${table.source}) is ignored: ${reason}`;
  return { code: 'table-passed-over', severity: 'note', message, offset };
}

/** The table that the data speaks for most, if it speaks for any. Of equals, one in the environment is in use. */
export function chooseTable(
  tables: readonly PartitionTable[],
  dump: Dump,
  contents: readonly Content[],
  options: SearchOptions,
): Choice {
  const placeOf = (table: PartitionTable): number => dump.fileOffset(table.foundAt);
  const environments = contents.filter(({ type }) => type === 'uboot-env');
  const isInEnvironment = ({ table }: Trial): number =>
    Number(environments.some((each) => each.offset <= placeOf(table) && placeOf(table) < endOf(each)));
  const trials = tables.slice(0, MAX_TESTED).map((table) => testNested(table, dump, contents, options));
  const [best, ...others] = trials
    .filter(({ objection }) => !objection)
    .sort((a, b) => compareTrials(a, b) || isInEnvironment(b) - isInEnvironment(a));
  const equals = others.filter((trial) => compareTrials(best, trial) === 0);
  const findings = trials
    .filter((trial) => trial !== best)
    .map((trial) => {
      const fallback = equals.includes(trial)
        ? 'another fits the data as well'
        : 'another fits the data better';
      return passedOver(trial.table, trial.objection ?? fallback, placeOf(trial.table));
    });
  return { table: best?.table, rivals: equals.map(({ table }) => table), findings };
}
