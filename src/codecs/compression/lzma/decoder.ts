import { allocate, copyOf } from '../../../base/bytes.js';
import { MAX_U32 } from '../../../base/numbers.js';
import { BAD_DISTANCE, checkExpansion, copyMatch, corruptData, TOO_LONG, TOO_SHORT } from '../unpacking.js';
import { KernelWindow } from './kernel.js';
import * as lzma from './model.js';
import { type LzmaProperties, METHOD, maxDistanceOf } from './properties.js';
import { RangeDecoder } from './range-coder.js';

/** The cheapest packet is 273 bytes in 14 bits that cost 0.022 bits each: about 7100 to 1. */
const MAX_EXPANSION = 8192;
/** An offset is a distance less one. A match with this offset marks the end of the stream. */
const END_MARK_OFFSET = MAX_U32;

/** Turns the bits of one range coder into bytes. The model may go on from an earlier coder, as in LZMA2. */
export class PacketDecoder {
  private readonly model: lzma.Model;
  private readonly coder: RangeDecoder;
  private readonly maxDistance: number;

  constructor(model: lzma.Model, coder: RangeDecoder, maxDistance: number) {
    this.model = model;
    this.coder = coder;
    this.maxDistance = maxDistance;
  }

  /**
   * Writes from `start` on until it reaches `until`, or meets an end mark, and returns where it stopped.
   * The last match may reach as far as `limit`.
   */
  run(output: Uint8Array, start: number, until: number, limit: number): number {
    const { model, coder } = this;
    let at = start;
    while (at < until) {
      if (coder.bit(model.isNotLiteralContext(at)) === 0) {
        output[at] = this.readLiteral(output, at);
        at++;
        continue;
      }
      const length = coder.bit(model.isRepeatContext()) === 0 ? this.readMatch(at) : this.readRepeat(at);
      if (length === 0) break;
      const distance = model.distances[0];
      if (distance > at || distance > this.maxDistance) throw corruptData(METHOD, BAD_DISTANCE);
      if (length > limit - at) throw corruptData(METHOD, TOO_LONG);
      copyMatch(output, at, distance, length);
      at += length;
    }
    return at;
  }

  /** Damage or wrong properties often decode to plausible bytes, but hardly ever to a proper end. */
  requireEnd(at: number): void {
    if (!this.coder.isFinished() && !this.readEndMark(at))
      throw corruptData(METHOD, 'does not end at its stated size');
  }

  private readEndMark(at: number): boolean {
    const { model, coder } = this;
    return (
      coder.bit(model.isNotLiteralContext(at)) === 1 &&
      coder.bit(model.isRepeatContext()) === 0 &&
      this.readOffset(this.readLength(lzma.MATCH_LENGTHS, at)) === END_MARK_OFFSET
    );
  }

  private readLiteral(output: Uint8Array, at: number): number {
    const { model, coder } = this;
    const trees = model.literalTrees(output, at);
    const byte = model.followsLiteral
      ? coder.tree(trees, 8)
      : coder.predictedByte(trees, output[at - model.distances[0]]);
    model.noteLiteral();
    return byte;
  }

  /** Returns the length, or 0 for an end mark, and leaves the distance as the model's newest. */
  private readMatch(at: number): number {
    const length = this.readLength(lzma.MATCH_LENGTHS, at);
    const offset = this.readOffset(length);
    if (offset === END_MARK_OFFSET) return 0;
    this.model.noteMatch(offset + 1);
    return length;
  }

  /** Returns the length, and leaves the distance as the model's newest. */
  private readRepeat(at: number): number {
    const { model, coder } = this;
    let rank = 0;
    while (rank < lzma.RECENT_DISTANCES - 1 && coder.bit(model.isOlderContext(rank)) === 1) rank++;
    if (rank === 0 && coder.bit(model.isLongRepeatContext(at)) === 0) {
      model.noteShortRepeat();
      return 1;
    }
    model.noteRepeat(rank);
    return this.readLength(lzma.REPEAT_LENGTHS, at);
  }

  private readLength(base: number, at: number): number {
    const { model, coder } = this;
    if (coder.bit(base + lzma.IS_ABOVE_LOW_BAND) === 0) {
      return (
        lzma.MIN_LENGTH + coder.tree(model.shortBandTree(base + lzma.LOW_BAND, at), lzma.SHORT_BAND_BITS)
      );
    }
    if (coder.bit(base + lzma.IS_HIGH_BAND) === 0) {
      const tree = model.shortBandTree(base + lzma.MIDDLE_BAND, at);
      return lzma.MIDDLE_BAND_START + coder.tree(tree, lzma.SHORT_BAND_BITS);
    }
    return lzma.HIGH_BAND_START + coder.tree(base + lzma.HIGH_BAND, lzma.HIGH_BAND_BITS);
  }

  private readOffset(length: number): number {
    const { coder } = this;
    const slot = coder.tree(lzma.slotTree(length), lzma.SLOT_BITS);
    if (slot < lzma.FIRST_SLOT_WITH_FOOTER) return slot;
    const start = lzma.slotStart(slot);
    const bitCount = lzma.footerBits(slot);
    if (slot < lzma.FIRST_SLOT_WITH_PLAIN_BITS)
      return start + coder.reverseTree(lzma.footerTree(slot), bitCount);
    const highBits = coder.plainBits(bitCount - lzma.ALIGN_BITS) << lzma.ALIGN_BITS;
    return start + highBits + coder.reverseTree(lzma.ALIGN_TREE, lzma.ALIGN_BITS);
  }
}

/** The stream must end after `size` bytes, with or without an end mark. Padding after it is ignored. */
export function decodeLzma(properties: LzmaProperties, input: Uint8Array, size: number): Uint8Array {
  const window = KernelWindow.open(size, maxDistanceOf(properties));
  window?.resetModel(properties);
  const output = window?.decode(input, size);
  return output ? copyOf(output) : plainDecodeLzma(properties, input, size);
}

export function plainDecodeLzma(properties: LzmaProperties, input: Uint8Array, size: number): Uint8Array {
  checkExpansion(METHOD, input, size, MAX_EXPANSION);
  const model = new lzma.Model(properties);
  const coder = new RangeDecoder(model.probabilities, input);
  const decoder = new PacketDecoder(model, coder, maxDistanceOf(properties));
  const output = allocate(size);
  if (decoder.run(output, 0, size, size) < size) throw corruptData(METHOD, TOO_SHORT);
  decoder.requireEnd(size);
  return output;
}
