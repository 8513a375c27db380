// bzip2 packs a block in four steps, which are undone here in reverse: it shortens runs of a byte, sorts the block
// (the Burrows-Wheeler transform), replaces each byte by its rank among those seen last, and Huffman-codes the ranks.
import { allocate } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { KIB, MAX_U32 } from '../../../base/numbers.js';
import { crc32be } from '../../checksums/crc32-be.js';
import type { PackedInput, Sink, StreamEnd } from '../stream.js';
import { BAD_CHECKSUM, corruptData } from '../unpacking.js';
import { BitReader } from './bits.js';
import * as layout from './layout.js';

const PIECE_SIZE = 64 * KIB;

const damaged = (): FlashfsError => corruptData(layout.METHOD, 'has a damaged block');

/** A canonical Huffman code: the symbols in the order of their codes, and how many codes have each length. */
interface Table {
  symbols: Uint16Array;
  counts: Uint16Array;
}

function moveToFront(list: Uint8Array, rank: number): number {
  const value = list[rank];
  for (let at = rank; at > 0; at--) list[at] = list[at - 1];
  list[0] = value;
  return value;
}

/** A map of 16 groups, and for each group in use a map of its 16 bytes. */
function readBytesInUse(input: BitReader): Uint8Array {
  const used: number[] = [];
  const groups = input.bits(16);
  for (let group = 0; group < 16; group++) {
    if ((groups & (0x8000 >> group)) === 0) continue;
    for (let member = 0; member < 16; member++) if (input.bits(1)) used.push(16 * group + member);
  }
  if (used.length === 0) throw damaged();
  return Uint8Array.from(used);
}

function readSelectors(input: BitReader, tableCount: number): Uint8Array {
  const recent = Uint8Array.from({ length: tableCount }, (_, index) => index);
  return new Uint8Array(input.bits(layout.SELECTOR_COUNT_BITS)).map(() => {
    let rank = 0;
    while (input.bits(1)) if (++rank === tableCount) throw damaged();
    return moveToFront(recent, rank);
  });
}

/** Each length is given as steps up or down from the one before. */
function readTable(input: BitReader, symbolCount: number): Table {
  let length = input.bits(layout.FIRST_LENGTH_BITS);
  const counts = new Uint16Array(layout.MAX_CODE_LENGTH + 1);
  const lengths = Array.from({ length: symbolCount }, () => {
    while (input.bits(1)) length += input.bits(1) ? -1 : 1;
    if (length < 1 || length > layout.MAX_CODE_LENGTH) throw damaged();
    counts[length]++;
    return length;
  });
  return {
    counts,
    symbols: Uint16Array.from(lengths.keys()).sort((a, b) => lengths[a] - lengths[b] || a - b),
  };
}

function readSymbol(input: BitReader, { symbols, counts }: Table): number {
  let shorter = 0;
  let rank = 0;
  for (let length = 1; length <= layout.MAX_CODE_LENGTH; length++) {
    rank = (rank << 1) | input.bits(1);
    if (rank < counts[length]) return symbols[shorter + rank];
    shorter += counts[length];
    rank -= counts[length];
  }
  throw damaged();
}

/** Reads the sorted bytes into `block`, and returns how many they are. */
function readSorted(input: BitReader, block: Int32Array): number {
  const recent = readBytesInUse(input);
  const endOfBlock = recent.length + 1;
  const tableCount = input.bits(layout.TABLE_COUNT_BITS);
  if (tableCount < layout.MIN_TABLES || tableCount > layout.MAX_TABLES) throw damaged();
  const selectors = readSelectors(input, tableCount);
  const tables = Array.from({ length: tableCount }, () => readTable(input, endOfBlock + 1));
  let size = 0;
  let digitWeight = 1;
  for (const selector of selectors) {
    for (let index = 0; index < layout.SYMBOLS_PER_SELECTOR; index++) {
      const symbol = readSymbol(input, tables[selector]);
      if (symbol === endOfBlock) return size;
      const isRun = symbol < layout.RUN_SYMBOLS;
      const end = size + (isRun ? digitWeight << symbol : 1);
      if (end > block.length) throw damaged();
      const byte = isRun ? recent[0] : moveToFront(recent, symbol - 1);
      while (size < end) block[size++] = byte;
      digitWeight = isRun ? 2 * digitWeight : 1;
    }
  }
  throw damaged();
}

/** Adds to each entry, above its byte, the index of the entry that follows it in the unsorted block. */
function linkEntries(block: Int32Array): void {
  const starts = new Int32Array(257);
  for (let at = 0; at < block.length; at++) starts[block[at] + 1]++;
  for (let byte = 1; byte < starts.length; byte++) starts[byte] += starts[byte - 1];
  for (let at = 0; at < block.length; at++) block[starts[block[at] & 0xff]++] |= at << 8;
}

/** Follows the links, and expands the runs. */
function writeBlock(block: Int32Array, origin: number, sink: Sink): void {
  const piece = allocate(PIECE_SIZE + layout.MAX_EXTRA_COPIES);
  let written = 0;
  let entry = block[origin];
  let previous = 0;
  let equal = 0;
  for (let count = 0; count < block.length; count++) {
    entry = block[entry >> 8];
    const byte = entry & 0xff;
    if (equal === layout.RUN_THRESHOLD) {
      piece.fill(previous, written, written + byte);
      written += byte;
      equal = 0;
    } else {
      equal = byte === previous ? equal + 1 : 1;
      previous = byte;
      piece[written++] = byte;
    }
    if (written < PIECE_SIZE) continue;
    sink(piece.subarray(0, written));
    written = 0;
  }
  sink(piece.subarray(0, written));
}

/** Returns the block's CRC. */
function decodeBlock(input: BitReader, room: Int32Array, sink: Sink): number {
  const stored = input.word();
  if (input.bits(1))
    throw new FlashfsError('unsupported', 'bzip2 data has a randomized block, as before version 0.9.5');
  const origin = input.bits(layout.ORIGIN_BITS);
  const block = room.subarray(0, readSorted(input, room));
  if (origin >= block.length) throw damaged();
  linkEntries(block);
  let crc = MAX_U32;
  writeBlock(block, origin, (bytes) => {
    crc = crc32be(bytes, crc);
    sink(bytes);
  });
  if (~crc >>> 0 !== stored) throw corruptData(layout.METHOD, BAD_CHECKSUM);
  return stored;
}

/** Decodes the one stream at the start of the input, whose magic and digit the caller has checked. */
export function decodeBzip2Stream(source: PackedInput, sink: Sink): StreamEnd {
  const input = new BitReader(source);
  input.bits(layout.MAGIC_BITS);
  const room = new Int32Array((input.bits(8) & 0x0f) * layout.BLOCK_SIZE_UNIT);
  let crc = 0;
  for (;;) {
    const high = input.bits(layout.MARKER_HALF_BITS);
    const low = input.bits(layout.MARKER_HALF_BITS);
    if (high === layout.END_MARKER[0] && low === layout.END_MARKER[1]) break;
    if (high !== layout.BLOCK_MARKER[0] || low !== layout.BLOCK_MARKER[1]) throw damaged();
    crc = ((crc << 1) | (crc >>> 31)) ^ decodeBlock(input, room, sink);
  }
  if (input.word() !== crc >>> 0) throw corruptData(layout.METHOD, BAD_CHECKSUM);
  return { end: input.end, isChecked: true };
}
