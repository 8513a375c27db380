import { concat, isFilled, NO_BYTES, sameBytes } from '../../../base/bytes.js';
import { FlashfsError, unlessCorrupt } from '../../../base/errors.js';
import { alignUp, hex } from '../../../base/numbers.js';
import { zlibCrc32 } from '../../checksums/crc32.js';
import { readU32 } from '../../structs/struct.js';
import { KernelWindow } from '../lzma/kernel.js';
import { Cursor, collect, inputOf, type PackedInput, type Sink, type StreamEnd } from '../stream.js';
import { BAD_CHECKSUM, corruptData } from '../unpacking.js';
import { createCheck } from './checks.js';
import { branchFilter, deltaFilter, type Filter } from './filters.js';
import * as layout from './layout.js';
import { ALIGNMENT, BLOCK_FLAG, CHECK, CRC_SIZE, FILTER, METHOD } from './layout.js';
import { type ChunkDecoder, decodeLzma2, PlainChunkDecoder } from './lzma2.js';

/** One filter at work on a block. */
class Stage {
  private waiting = NO_BYTES;
  private readonly filter: Filter;
  private position: number;

  constructor(filter: Filter, position: number) {
    this.filter = filter;
    this.position = position | 0;
  }

  /** Returns the bytes that are ready. Those that are still waiting at the end of the block stay as they are. */
  pass(piece: Uint8Array, isLast: boolean): Uint8Array {
    const bytes = concat([this.waiting, piece]);
    const done = this.filter(bytes, this.position);
    this.position = (this.position + done) | 0;
    this.waiting = bytes.subarray(done);
    return isLast ? bytes : bytes.subarray(0, done);
  }
}

interface BlockHeader {
  packedSize?: number;
  size?: number;
  /** In the order in which they are undone. */
  stages: Stage[];
  dictionarySize: number;
}

/** As the index lists them. `unpadded` counts the header, the packed data and the check. */
interface BlockSizes {
  unpadded: number;
  size: number;
}

const damaged = (part: string): FlashfsError => corruptData(METHOD, `has a damaged ${part}`);
const unknown = (what: string): FlashfsError => new FlashfsError('unsupported', `xz data has ${what}`);

function readNumber(input: Cursor): number {
  let value = 0;
  for (let index = 0; index < layout.MAX_NUMBER_BYTES; index++) {
    const byte = input.byte();
    value += (byte & 0x7f) * 2 ** (7 * index);
    if (byte < 0x80) return value;
  }
  throw damaged('size');
}

function skipPadding(input: Cursor, start: number): void {
  const length = input.at - start;
  if (!isFilled(input.take(alignUp(length, ALIGNMENT) - length), 0)) throw damaged('padding');
}

function stageOf(id: number, properties: Uint8Array): Stage {
  if (id === FILTER.delta && properties.length === 1) return new Stage(deltaFilter(properties[0] + 1), 0);
  const filter = branchFilter(id);
  if (filter && properties.length === 0) return new Stage(filter, 0);
  if (filter && properties.length === 4) return new Stage(filter, readU32(properties, 0, 'little'));
  throw unknown(`the unknown filter ${hex(id)}`);
}

function readBlockHeader(input: Cursor): BlockHeader {
  const bytes = input.take((input.peek(1)[0] + 1) * ALIGNMENT - CRC_SIZE);
  if (zlibCrc32(bytes) !== input.u32()) throw damaged('block header');
  const fields = new Cursor(METHOD, inputOf(bytes.subarray(1)));
  const flags = fields.byte();
  if (flags & BLOCK_FLAG.reserved) throw unknown('unknown flags in a block header');
  const packedSize = flags & BLOCK_FLAG.packedSize ? readNumber(fields) : undefined;
  const size = flags & BLOCK_FLAG.size ? readNumber(fields) : undefined;
  const stages: Stage[] = [];
  for (let count = flags & BLOCK_FLAG.filterCount; count > 0; count--)
    stages.unshift(stageOf(readNumber(fields), fields.take(readNumber(fields))));
  if (readNumber(fields) !== FILTER.lzma2 || readNumber(fields) !== 1)
    throw unknown('a last filter other than LZMA2');
  const code = fields.byte();
  if (code > layout.MAX_DICTIONARY_CODE || !isFilled(fields.take(fields.remaining), 0))
    throw damaged('block header');
  return { packedSize, size, stages, dictionarySize: (2 + (code & 1)) * 2 ** (11 + (code >> 1)) };
}

type OpenDecoder = (dictionarySize: number) => ChunkDecoder;
const openPlain: OpenDecoder = (dictionarySize) => new PlainChunkDecoder(dictionarySize);

function decodeBlock(input: Cursor, checkKind: number, sink: Sink, open: OpenDecoder): BlockSizes {
  const start = input.at;
  const header = readBlockHeader(input);
  const dataStart = input.at;
  const check = createCheck(checkKind);
  let size = 0;
  const deliver = (piece: Uint8Array, isLast = false): void => {
    const bytes = header.stages.reduce((passed, stage) => stage.pass(passed, isLast), piece);
    if (bytes.length === 0) return;
    size += bytes.length;
    check.update(bytes);
    sink(bytes);
  };
  decodeLzma2(input, open(header.dictionarySize), deliver);
  deliver(NO_BYTES, true);

  const packedSize = input.at - dataStart;
  if ((header.size ?? size) !== size || (header.packedSize ?? packedSize) !== packedSize)
    throw corruptData(METHOD, 'has a block that is not of its stated size');
  const digest = check.digest();
  const unpadded = input.at - start + digest.length;
  skipPadding(input, start);
  if (!sameBytes(input.take(digest.length), digest)) throw corruptData(METHOD, BAD_CHECKSUM);
  return { unpadded, size };
}

/** Returns the size of the index. */
function checkIndex(input: Cursor, blocks: readonly BlockSizes[]): number {
  const start = input.at;
  input.skip(1);
  if (readNumber(input) !== blocks.length) throw damaged('index');
  for (const { unpadded, size } of blocks)
    if (readNumber(input) !== unpadded || readNumber(input) !== size) throw damaged('index');
  skipPadding(input, start);
  const length = input.at - start;
  input.at = start;
  if (zlibCrc32(input.take(length)) !== input.u32()) throw damaged('index');
  return length + CRC_SIZE;
}

function decodeStream(source: PackedInput, sink: Sink, open: OpenDecoder): StreamEnd {
  const input = new Cursor(METHOD, source);
  const { magic, flags, crc } = layout.STREAM_HEADER.read(input.take(layout.STREAM_HEADER.size), 'little');
  if (!sameBytes(magic, layout.MAGIC) || zlibCrc32(flags) !== crc) throw damaged('header');
  const [reserved, checkKind] = flags;
  if (reserved !== 0) throw unknown('unknown flags in its header');

  const blocks: BlockSizes[] = [];
  while (input.remaining > 0 && input.peek(1)[0] !== layout.INDEX_INDICATOR)
    blocks.push(decodeBlock(input, checkKind, sink, open));
  const indexSize = checkIndex(input, blocks);

  const footer = layout.STREAM_FOOTER.read(input.take(layout.STREAM_FOOTER.size), 'little');
  const isSound =
    sameBytes(footer.magic, layout.FOOTER_MAGIC) &&
    zlibCrc32(footer.covered) === footer.crc &&
    sameBytes(footer.flags, flags) &&
    (footer.backwardSize + 1) * ALIGNMENT === indexSize;
  if (!isSound) throw damaged('footer');
  return { end: input.at, isChecked: checkKind !== CHECK.none };
}

/** Decodes the one stream at the start of the input. */
export function decodeXzStream(source: PackedInput, sink: Sink): StreamEnd {
  return decodeStream(source, sink, openPlain);
}

/** One stream in memory, such as a SquashFS block, which may unpack to any length up to `maxSize`. */
export function decodeXz(input: Uint8Array, maxSize: number): Uint8Array {
  const decodeWith = (open: OpenDecoder): Uint8Array =>
    collect(METHOD, maxSize, (sink) => decodeStream(inputOf(input), sink, open));
  const openKernel: OpenDecoder = (size) => KernelWindow.open(maxSize, size) ?? openPlain(size);
  // Only the plain decoder can say what is wrong with a stream.
  return unlessCorrupt(() => decodeWith(openKernel)) ?? decodeWith(openPlain);
}
