// Puts the lines of a console log together again.
import { concat, type Endian, ERASED, filled, NO_BYTES, sameBytes } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { ExtentMap } from '../../../base/extent-map.js';
import { KIB, type Range } from '../../../base/numbers.js';
import type { ByteSource } from '../../store/source.js';
import type { Store } from '../../store/store.js';
import { bytesOf, columnShows, linesOf, parseDumpLine, parseMdCommand, parseReadCommand } from './lines.js';

const LONGEST_RUN = 64 * KIB;
/** Each gap, repeat, garbled line and command is remembered, so their number has a limit. */
const MOST_PIECES = 200_000;

/** Bytes of the dump, and the line of the log where they start. */
export interface LoggedRange extends Range {
  line: number;
}

/** Lines that follow on from each other. */
interface Run extends LoggedRange {
  lines: Uint8Array[];
  /** Its address is borne out by a command or by another line. */
  isPlaced: boolean;
}

/**
 * The bytes that a log shows, by position: a memory address, or the flash offset where the log shows `sf read` or
 * `nand read` filling that memory.
 *
 * A serial line drops and changes characters, and `md` prints no checksum. So a line counts only if its ASCII column
 * agrees with its digits, and if its address continues a neighbouring line's or is the one that a command asked for.
 */
export class LoggedDump {
  /** What to add to a position to get the offset in the store. */
  readonly stored = new ExtentMap<number>();
  /** What `md` commands asked for, of those that printed something. */
  readonly requested: Range[] = [];
  readonly garbled: LoggedRange[] = [];
  readonly repeated: LoggedRange[] = [];
  /** Shown more than once, with different bytes. */
  readonly conflicting: LoggedRange[] = [];
  private readonly store: Store;
  /** What to add to a memory address to get the flash offset that it was last filled from. */
  private readonly loaded = new ExtentMap<number>();
  private run?: Run;
  private pieces = 0;

  constructor(log: ByteSource, endian: Endian, store: Store) {
    this.store = store;
    let request: Range | undefined;
    let line = 0;
    for (const text of linesOf(log)) {
      line++;
      const dumpLine = parseDumpLine(text);
      if (!dumpLine) {
        request = this.takeCommands(text) ?? request;
        continue;
      }
      const bytes = bytesOf(dumpLine, endian);
      const start = this.positionOf(dumpLine.address);
      const isRequested = start === request?.start;
      if (request && start >= request.start && start < request.end) {
        this.requested.push(request);
        request = undefined;
      }
      if (bytes.length > 0 && columnShows(dumpLine, bytes)) this.add(start, bytes, line, isRequested);
      else if (bytes.length > 0 || start === this.run?.end) this.addGarbled(start, line);
    }
    this.endRun();
  }

  /** A span of the dump. What the log lacks reads as erased flash. */
  view({ start, end }: Range): ByteSource {
    const read = (offset: number, length: number): Uint8Array => {
      const from = start + offset;
      const to = Math.min(end, from + length);
      if (to <= from) return NO_BYTES;
      const bytes = filled(to - from, ERASED);
      for (const piece of this.stored.within(from, to))
        bytes.set(this.store.read(piece.start + piece.value, piece.end - piece.start), piece.start - from);
      return bytes;
    };
    return { size: end - start, read };
  }

  /** Returns what an `md` command asks for. */
  private takeCommands(text: string): Range | undefined {
    const read = parseReadCommand(text);
    const md = parseMdCommand(text);
    if (read || md) this.countPiece();
    if (read) this.loaded.set(read.address, read.address + read.length, read.flashOffset - read.address);
    if (!md) return undefined;
    const start = this.positionOf(md.address);
    return { start, end: start + md.length };
  }

  private positionOf(address: number): number {
    for (const { value } of this.loaded.within(address, address + 1)) return address + value;
    return address;
  }

  private addGarbled(start: number, line: number): void {
    this.countPiece();
    this.garbled.push({ start, end: start + 1, line });
  }

  private add(start: number, bytes: Uint8Array, line: number, isRequested: boolean): void {
    const follows = start === this.run?.end;
    let { run } = this;
    if (!run || !follows || run.end - run.start >= LONGEST_RUN) {
      this.endRun();
      run = { start, end: start, line, lines: [], isPlaced: isRequested || this.adjoinsStored(start) };
      this.run = run;
    }
    run.isPlaced ||= follows;
    run.lines.push(bytes);
    run.end += bytes.length;
  }

  private adjoinsStored(position: number): boolean {
    return !this.stored.within(position - 1, position).next().done;
  }

  private endRun(): void {
    if (!this.run) return;
    const { start, end, line, lines, isPlaced } = this.run;
    this.run = undefined;
    if (!isPlaced) {
      this.addGarbled(start, line);
      return;
    }
    this.countPiece();
    const bytes = concat(lines);
    for (const old of this.stored.within(start, end)) {
      const before = this.store.read(old.start + old.value, old.end - old.start);
      const isSame = sameBytes(before, bytes.subarray(old.start - start, old.end - start));
      this.countPiece();
      (isSame ? this.repeated : this.conflicting).push({ start: old.start, end: old.end, line });
    }
    for (const gap of [...this.stored.gaps(start, end)]) {
      this.stored.set(gap.start, gap.end, this.store.size - gap.start);
      this.store.write(this.store.size, bytes.subarray(gap.start - start, gap.end - start));
    }
  }

  private countPiece(): void {
    if (++this.pieces <= MOST_PIECES) return;
    throw new FlashfsError('limit', `the console log is broken into over ${MOST_PIECES} pieces`);
  }
}
