// The second section of a compressed block: sequences, each of some literals and then a match.
import { BAD_DISTANCE, copyMatch, corrupt, TOO_LONG } from '../unpacking.js';
import { FseTable, readFseTable } from './fse.js';
import { BackwardBits, damagedBlock, type Input, METHOD } from './input.js';
import * as layout from './layout.js';

/** Reads one of the three numbers of each sequence. */
class NumberReader {
  private readonly alphabet: layout.Alphabet;
  private readonly bases: number[];
  private table?: FseTable;
  private state = 0;

  constructor(alphabet: layout.Alphabet) {
    this.alphabet = alphabet;
    this.bases = [alphabet.first];
    for (const [code, bits] of alphabet.extraBits.entries()) this.bases.push(this.bases[code] + 2 ** bits);
  }

  chooseTable(input: Input, modes: number): void {
    const { modeShift, predefined, maxAccuracy, extraBits } = this.alphabet;
    const mode = (modes >> modeShift) & layout.FIELD_MASK;
    if (mode === layout.TABLE_MODE.predefined)
      this.table = new FseTable(predefined.accuracy, predefined.counts);
    if (mode === layout.TABLE_MODE.described) this.table = readFseTable(input, maxAccuracy, extraBits.length);
    if (mode === layout.TABLE_MODE.rle) {
      const only = input.number(1);
      if (only >= extraBits.length) throw damagedBlock();
      this.table = new FseTable(
        0,
        extraBits.map((_, code) => Number(code === only)),
      );
    }
  }

  start(bits: BackwardBits): void {
    if (!this.table) throw damagedBlock();
    this.state = bits.read(this.table.accuracy);
  }

  read(bits: BackwardBits): number {
    const code = (this.table as FseTable).symbols[this.state];
    return this.bases[code] + bits.read(this.alphabet.extraBits[code]);
  }

  advance(bits: BackwardBits): void {
    this.state = (this.table as FseTable).next(this.state, bits);
  }
}

function readCount(input: Input): number {
  const first = input.number(1);
  if (first === layout.THREE_BYTE_COUNT) return input.number(2) + layout.THREE_BYTE_COUNT_BIAS;
  return first < layout.TWO_BYTE_COUNT ? first : ((first - layout.TWO_BYTE_COUNT) << 8) + input.number(1);
}

/** Fills the output of one frame, whose blocks share tables and recent distances. */
export class SequenceDecoder {
  written = 0;
  private readonly output: Uint8Array;
  private readonly literalLengths = new NumberReader(layout.LITERAL_LENGTHS);
  private readonly offsets = new NumberReader(layout.OFFSETS);
  private readonly matchLengths = new NumberReader(layout.MATCH_LENGTHS);
  /** The newest first. */
  private readonly distances = [...layout.FIRST_DISTANCES];

  constructor(output: Uint8Array) {
    this.output = output;
  }

  append(bytes: Uint8Array): void {
    if (bytes.length > this.output.length - this.written) throw corrupt(METHOD, TOO_LONG);
    this.output.set(bytes, this.written);
    this.written += bytes.length;
  }

  decode(input: Input, literals: Uint8Array): void {
    const count = readCount(input);
    if (count === 0 && input.rest.length > 0) throw damagedBlock();
    this.append(literals.subarray(count === 0 ? 0 : this.execute(this.start(input), count, literals)));
  }

  private start(input: Input): BackwardBits {
    const readers = [this.literalLengths, this.offsets, this.matchLengths];
    const modes = input.number(1);
    if (modes & layout.FIELD_MASK) throw damagedBlock();
    for (const reader of readers) reader.chooseTable(input, modes);
    const bits = new BackwardBits(input.rest);
    for (const reader of readers) reader.start(bits);
    return bits;
  }

  /** Returns how many literals it has used. */
  private execute(bits: BackwardBits, count: number, literals: Uint8Array): number {
    const { output, literalLengths, offsets, matchLengths } = this;
    let used = 0;
    for (let left = count; left > 0; left--) {
      const offset = offsets.read(bits);
      const length = matchLengths.read(bits);
      const literalCount = literalLengths.read(bits);
      const distance = this.distanceOf(offset, literalCount);
      const matchAt = this.written + literalCount;
      if (literalCount > literals.length - used) throw damagedBlock();
      if (matchAt + length > output.length) throw corrupt(METHOD, TOO_LONG);
      if (distance === 0 || distance > matchAt) throw corrupt(METHOD, BAD_DISTANCE);
      for (let at = this.written; at < matchAt; at++) output[at] = literals[used++];
      copyMatch(output, matchAt, distance, length);
      this.written = matchAt + length;
      if (left === 1) break;
      literalLengths.advance(bits);
      matchLengths.advance(bits);
      offsets.advance(bits);
    }
    bits.finish();
    return used;
  }

  /** The lowest offsets name recent distances. Without literals they name the next, or the newest less one. */
  private distanceOf(offset: number, literalCount: number): number {
    const { distances } = this;
    const kept = distances.length;
    const rank = literalCount === 0 ? offset : offset - 1;
    const distance = offset > kept ? offset - kept : rank < kept ? distances[rank] : distances[0] - 1;
    for (let moved = Math.min(rank, kept - 1); moved > 0; moved--) distances[moved] = distances[moved - 1];
    distances[0] = distance;
    return distance;
  }
}
