import * as lzma from './model.js';
import type { RangeEncoder } from './range-coder.js';

/** Codes packets as bits and keeps the model in step. `at` is the input position that a packet starts at. */
export class PacketWriter {
  private readonly model: lzma.Model;
  private readonly coder: RangeEncoder;

  constructor(model: lzma.Model, coder: RangeEncoder) {
    this.model = model;
    this.coder = coder;
  }

  literal(input: Uint8Array, at: number): void {
    const { model, coder } = this;
    coder.bit(model.isNotLiteralContext(at), 0);
    const trees = model.literalTrees(input, at);
    const path = lzma.LITERAL_TREE_SIZE | input[at];
    let shift = 7;
    if (!model.followsLiteral) {
      const predicted = input[at - model.distances[0]];
      for (let agrees = true; agrees && shift >= 0; shift--) {
        const predictedBit = (predicted >> shift) & 1;
        const bit = (path >> shift) & 1;
        coder.bit(trees + (1 + predictedBit) * lzma.LITERAL_TREE_SIZE + (path >> (shift + 1)), bit);
        agrees = bit === predictedBit;
      }
    }
    for (; shift >= 0; shift--) coder.bit(trees + (path >> (shift + 1)), (path >> shift) & 1);
    model.noteLiteral();
  }

  match(at: number, distance: number, length: number): void {
    const { model, coder } = this;
    coder.bit(model.isNotLiteralContext(at), 1);
    coder.bit(model.isRepeatContext(), 0);
    this.writeLength(lzma.MATCH_LENGTHS, at, length);
    this.writeOffset(distance - 1, length);
    model.noteMatch(distance);
  }

  /** A length of 1 is possible only at rank 0. */
  repeat(at: number, rank: number, length: number): void {
    const { model, coder } = this;
    coder.bit(model.isNotLiteralContext(at), 1);
    coder.bit(model.isRepeatContext(), 1);
    for (let newer = 0; newer < rank; newer++) coder.bit(model.isOlderContext(newer), 1);
    if (rank < lzma.RECENT_DISTANCES - 1) coder.bit(model.isOlderContext(rank), 0);
    if (rank === 0) coder.bit(model.isLongRepeatContext(at), length === 1 ? 0 : 1);
    if (length === 1) {
      model.noteShortRepeat();
    } else {
      this.writeLength(lzma.REPEAT_LENGTHS, at, length);
      model.noteRepeat(rank);
    }
  }

  private writeLength(base: number, at: number, length: number): void {
    const { model, coder } = this;
    if (length < lzma.MIDDLE_BAND_START) {
      coder.bit(base + lzma.IS_ABOVE_LOW_BAND, 0);
      coder.tree(
        model.shortBandTree(base + lzma.LOW_BAND, at),
        lzma.SHORT_BAND_BITS,
        length - lzma.MIN_LENGTH,
      );
      return;
    }
    coder.bit(base + lzma.IS_ABOVE_LOW_BAND, 1);
    if (length < lzma.HIGH_BAND_START) {
      coder.bit(base + lzma.IS_HIGH_BAND, 0);
      const tree = model.shortBandTree(base + lzma.MIDDLE_BAND, at);
      coder.tree(tree, lzma.SHORT_BAND_BITS, length - lzma.MIDDLE_BAND_START);
    } else {
      coder.bit(base + lzma.IS_HIGH_BAND, 1);
      coder.tree(base + lzma.HIGH_BAND, lzma.HIGH_BAND_BITS, length - lzma.HIGH_BAND_START);
    }
  }

  private writeOffset(offset: number, length: number): void {
    const { coder } = this;
    const slot = lzma.slotOf(offset);
    coder.tree(lzma.slotTree(length), lzma.SLOT_BITS, slot);
    if (slot < lzma.FIRST_SLOT_WITH_FOOTER) return;
    const footer = offset - lzma.slotStart(slot);
    const bitCount = lzma.footerBits(slot);
    if (slot < lzma.FIRST_SLOT_WITH_PLAIN_BITS) {
      coder.reverseTree(lzma.footerTree(slot), bitCount, footer);
    } else {
      coder.plainBits(bitCount - lzma.ALIGN_BITS, footer >> lzma.ALIGN_BITS);
      coder.reverseTree(lzma.ALIGN_TREE, lzma.ALIGN_BITS, footer);
    }
  }
}
