// A serial console's log of U-Boot's `md`, which is how flash is read from a board that offers nothing better.
import type { Endian } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { mergeRanges } from '../../../base/extent-map.js';
import { fromBytes } from '../../../base/names.js';
import { formatSize, hex, KIB, MIB, plural, type Range, sum } from '../../../base/numbers.js';
import { type ByteSource, sliceSource } from '../../store/source.js';
import { landmarksOf } from '../landmarks/landmarks.js';
import type { Wrapper, WrapperFinding } from '../wrapper.js';
import { LoggedDump, type LoggedRange } from './dump.js';
import { bytesOf, columnShows, LINE_BYTES, linesOf, NO_BREAK_SPACE, parseDumpLine } from './lines.js';

const SAMPLE = KIB;
/** A serial line adds some noise, above all at power-on. */
const LEAST_TEXT_SHARE = 0.8;
/** A boot log may come before the dump, but not a longer one than this. */
const LONGEST_PREAMBLE = MIB;
/** Lines further apart than this belong to different dumps, such as of flash and of a register. */
const WIDEST_GAP = 16 * MIB;
/** Gaps are filled in memory on each read, so a small log must not claim a vast image. */
const MOST_MISSING = 256 * MIB;
/** This many lines whose ASCII column fits one byte order alone settle it. */
const ENOUGH_VOTES = 32;
const MOST_PLACES_SHOWN = 5;
const DUMP_AGAIN = 'dump that part again, and add the lines to the log';

function startsAsText(source: ByteSource): boolean {
  const sample = fromBytes(source.read(0, SAMPLE)).replaceAll(NO_BREAK_SPACE, ' ');
  // PowerShell saves a program's output as UTF-16, after a byte order mark.
  const characters = /^(\xff\xfe|\xfe\xff)/.test(sample) ? sample.length / 2 : sample.length;
  return characters > 0 && sample.replace(/[^\t\r\n -~]/g, '').length >= characters * LEAST_TEXT_SHARE;
}

/** Two full lines in a row, before any sign of a real image, which might hold a log as a file. */
function hasDumpLines(source: ByteSource): boolean {
  let next: number | undefined;
  for (const text of linesOf(sliceSource(source, 0, LONGEST_PREAMBLE))) {
    const line = parseDumpLine(text);
    if (line?.printed.length !== LINE_BYTES) continue;
    if (line.address === next) return landmarksOf(source, LONGEST_PREAMBLE).next().done === true;
    next = line.address + LINE_BYTES;
  }
  return false;
}

/** The CPU's byte order, by the ASCII columns. Undefined if the log has words, but no column tells. */
function endianByColumns(log: ByteSource): Endian | undefined {
  const votes = { little: 0, big: 0 };
  let hasWords = false;
  for (const text of linesOf(log)) {
    // Most logs are of single bytes, and this spares parsing each of their lines twice.
    const line = /:[ \t][\da-f]{4}/i.test(text) ? parseDumpLine(text) : undefined;
    if (!line || line.printed.length === 0 || line.wordSize === 1) continue;
    hasWords = true;
    const isLittle = columnShows(line, bytesOf(line, 'little'));
    if (isLittle !== columnShows(line, bytesOf(line, 'big'))) votes[isLittle ? 'little' : 'big']++;
    if (Math.abs(votes.little - votes.big) >= ENOUGH_VOTES) break;
  }
  if (hasWords && votes.little === votes.big) return undefined;
  return votes.big > votes.little ? 'big' : 'little';
}

const sizeOf = (ranges: Iterable<Range>): number => sum(ranges, ({ start, end }) => end - start);

/** The span of the largest dump in the log, from where its first command started. */
function mainSpan({ stored, requested }: LoggedDump): Range | undefined {
  const spans: (Range & { bytes: number })[] = [];
  for (const { start, end } of stored.within()) {
    const last = spans.at(-1);
    if (last && start - last.end <= WIDEST_GAP) {
      last.end = end;
      last.bytes += end - start;
    } else spans.push({ start, end, bytes: end - start });
  }
  const [span] = spans.sort((a, b) => b.bytes - a.bytes);
  if (!span) return undefined;
  const first = mergeRanges(requested).find(({ start, end }) => start < span.start && span.start < end);
  return { start: first?.start ?? span.start, end: span.end };
}

function listed(places: string[]): string {
  const more = places.length - MOST_PLACES_SHOWN;
  return places.slice(0, MOST_PLACES_SHOWN).join(', ') + (more > 0 ? ` and ${more} more` : '');
}

const addresses = (ranges: Range[]): string =>
  listed(mergeRanges(ranges).map(({ start, end }) => `${hex(start)}-${hex(end - 1)}`));
const lineNumbers = (ranges: LoggedRange[]): string =>
  `${ranges.length === 1 ? 'line' : 'lines'} ${listed(ranges.map(({ line }) => `${line}`))}`;

function findingsOf(dump: LoggedDump, span: Range, lacking: Range[]): WrapperFinding[] {
  const { garbled, repeated, conflicting, stored } = dump;
  const findings: WrapperFinding[] = [];
  if (lacking.length > 0) {
    const message = `the console log lacks ${plural(sizeOf(lacking), 'byte')}, at ${addresses(lacking)}; ${DUMP_AGAIN}`;
    findings.push({ code: 'log-lines-missing', severity: 'error', message });
  }
  if (garbled.length > 0) {
    const message = `left out garbled ${lineNumbers(garbled)} of the console log`;
    findings.push({ code: 'log-lines-garbled', severity: 'warning', message });
  }
  if (conflicting.length > 0) {
    const places = `${addresses(conflicting)} twice, the second time from ${lineNumbers(conflicting)}`;
    const message = `the console log has different bytes for ${places}; delete the wrong lines`;
    findings.push({ code: 'log-lines-conflict', severity: 'error', message });
  }
  if (repeated.length > 0) {
    const message = `the console log repeats ${addresses(repeated)}, with the same bytes`;
    findings.push({ code: 'log-lines-repeated', severity: 'warning', message });
  }
  const others = [...stored.within(0, span.start), ...stored.within(span.end)];
  if (others.length > 0) {
    const message = `left out ${addresses(others)} of the console log, far from its dump at ${hex(span.start)}`;
    findings.push({ code: 'log-lines-ignored', severity: 'warning', message });
  }
  return findings;
}

/** What the log should have shown: the span, the rest of each command in it, and a garbled line at either end. */
function lackingOf({ stored, requested, garbled }: LoggedDump, span: Range): Range[] {
  const commands = requested.filter(({ start, end }) => start < span.end && end > span.start);
  const edges = garbled
    .filter(({ start }) => start === span.end || start === span.start - LINE_BYTES)
    .map(({ start }) => ({ start, end: start + LINE_BYTES }));
  return mergeRanges([span, ...commands, ...edges]).flatMap(({ start, end }) => [...stored.gaps(start, end)]);
}

export const consoleLog: Wrapper = {
  recognize: startsAsText,

  async open(log, { scratch }) {
    if (!hasDumpLines(log)) return undefined;
    const endian = endianByColumns(log);
    let dump = new LoggedDump(log, endian ?? 'little', scratch());
    const span = mainSpan(dump);
    if (!span) return undefined;
    if (sizeOf(dump.stored.gaps(span.start, span.end)) > MOST_MISSING)
      throw new FlashfsError('limit', `the console log lacks over ${formatSize(MOST_MISSING)} of its dump`);
    // With no column to go by, the right order is the one in which the content makes sense.
    if (!endian && landmarksOf(dump.view(span), span.end - span.start).next().done)
      dump = new LoggedDump(log, 'big', scratch());
    const lacking = lackingOf(dump, span);
    const missing = mergeRanges([...lacking, ...dump.conflicting]).map(({ start, end }) => ({
      start: start - span.start,
      end: end - span.start,
    }));
    return {
      name: 'u-boot-md',
      contents: dump.view(span),
      findings: findingsOf(dump, span, lacking),
      missing: { spans: missing, holder: 'the console log', advice: DUMP_AGAIN },
    };
  },
};
