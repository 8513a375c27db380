// The first section of a compressed block: its literals, which may be Huffman-coded.
import { allocate, filled } from '../../../base/bytes.js';
import { sum } from '../../../base/numbers.js';
import { readFseTable } from './fse.js';
import { BackwardBits, damagedBlock, highestBit, Input } from './input.js';
import * as layout from './layout.js';

/** By the next `depth` bits of a stream: the symbol, and how many of those bits are its code. */
interface Tree {
  depth: number;
  symbols: Uint8Array;
  widths: Uint8Array;
}

function readWeights(input: Input): number[] {
  const header = input.number(1);
  if (header > layout.PLAIN_WEIGHTS_BIAS) {
    const count = header - layout.PLAIN_WEIGHTS_BIAS;
    return [...input.take(Math.ceil(count / 2))].flatMap((byte) => [byte >> 4, byte & 0x0f]).slice(0, count);
  }
  const packed = new Input(input.take(header));
  const table = readFseTable(packed, layout.MAX_WEIGHT_ACCURACY, layout.MAX_CODE_BITS + 1);
  const bits = new BackwardBits(packed.rest);
  const weights: number[] = [];
  // Two states take turns, until one runs out of bits.
  let state = bits.read(table.accuracy);
  let other = bits.read(table.accuracy);
  do {
    if (weights.push(table.symbols[state]) >= layout.MAX_WEIGHTS) throw damagedBlock();
    [state, other] = [other, table.next(state, bits)];
  } while (bits.left >= 0);
  return [...weights, table.symbols[state]];
}

function readTree(input: Input): Tree {
  const weights = readWeights(input);
  const total = sum(weights, (weight) => (1 << weight) >> 1);
  const depth = highestBit(total) + 1;
  // The last symbol's weight is whatever completes the tree.
  const missing = (1 << depth) - total;
  weights.push(highestBit(missing) + 1);
  if (total === 0 || depth > layout.MAX_CODE_BITS || missing & (missing - 1) || !weights.includes(1))
    throw damagedBlock();
  const symbols = new Uint8Array(1 << depth);
  const widths = new Uint8Array(1 << depth);
  for (let weight = 1, at = 0; weight <= depth; weight++) {
    for (let symbol = weights.indexOf(weight); symbol >= 0; symbol = weights.indexOf(weight, symbol + 1)) {
      for (const end = at + (1 << (weight - 1)); at < end; at++) {
        symbols[at] = symbol;
        widths[at] = depth + 1 - weight;
      }
    }
  }
  return { depth, symbols, widths };
}

function decodeStream({ depth, symbols, widths }: Tree, stream: Uint8Array, output: Uint8Array): void {
  const bits = new BackwardBits(stream);
  for (let at = 0; at < output.length; at++) {
    const code = bits.peek(depth);
    output[at] = symbols[code];
    bits.left -= widths[code];
  }
  bits.finish();
}

/** Each stream but the last has a stated size, and yields an equal share. */
function decodeStreams(tree: Tree, input: Input, streams: number, count: number): Uint8Array {
  const sizes = Array.from({ length: streams - 1 }, () => input.number(layout.STREAM_SIZE_SIZE));
  const share = Math.ceil(count / streams);
  if (share * sizes.length > count) throw damagedBlock();
  const output = allocate(count);
  [...sizes.map((size) => input.take(size)), input.rest].forEach((stream, index) => {
    decodeStream(tree, stream, output.subarray(index * share, (index + 1) * share));
  });
  return output;
}

/** For one frame, whose blocks may use the tree of an earlier one. */
export class LiteralsReader {
  private tree?: Tree;

  read(input: Input): Uint8Array {
    const [first] = input.rest;
    const type = first & layout.FIELD_MASK;
    const format = (first >> layout.FIELD_BITS) & layout.FIELD_MASK;
    if (type === layout.LITERALS.raw || type === layout.LITERALS.rle) {
      const { bytes, shift } = layout.PLAIN_HEADERS[format];
      const count = input.number(bytes) >> shift;
      return type === layout.LITERALS.raw ? input.take(count) : filled(count, input.number(1));
    }
    const { bytes, bits, streams } = layout.HUFFMAN_HEADERS[format];
    const sizes = Math.floor(input.number(bytes) / 2 ** (2 * layout.FIELD_BITS));
    const packed = new Input(input.take(Math.floor(sizes / 2 ** bits)));
    if (type === layout.LITERALS.huffman) this.tree = readTree(packed);
    if (!this.tree) throw damagedBlock();
    return decodeStreams(this.tree, packed, streams, sizes % 2 ** bits);
  }
}
