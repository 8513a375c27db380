// Parses a checkpoint: the copy of its memory that Yaffs writes at unmount, to spare the next mount a scan.
//
// The stream holds a start marker, the device's counters, a record for each block, a bitmap of live pages, and a
// record for each object. A file's record is followed by its tnodes, each of which packs the page numbers of 16
// chunks. An end marker and a checksum close it. A tnode's length depends on the writer's pointer size, which is
// not stored, so both sizes are tried.
import { hasCode } from '../../../base/errors.js';
import { MAX_U32 } from '../../../base/numbers.js';
import { readU32, type ValuesOf } from '../../../codecs/structs/struct.js';
import {
  CHECKPOINT_BLOCK,
  CHECKPOINT_DEVICE,
  CHECKPOINT_MAGIC,
  CHECKPOINT_MARKER,
  CHECKPOINT_OBJECT,
  CHECKPOINT_VERSION,
  OBJECT_FLAGS,
  OBJECT_TYPE,
  TNODE,
  WORD,
  WORD_BITS,
} from '../layout.js';
import type { Block } from '../structures/block.js';
import type { Chip } from '../structures/chip.js';
import { bitmapStride, finalSum, firstBlockOf, joinStream, tnodeLayout } from './stream.js';

export const POINTER_BITS: readonly number[] = [64, 32];

/** Pages are physical here, and absent where the checkpoint has none. */
export interface CheckpointObject {
  id: number;
  type: number;
  parent: number;
  headerPage?: number;
  value: number;
  /** By chunk index. */
  pages: Map<number, number>;
}

/** What a checkpoint depends on, beyond the image. */
export interface CheckpointTarget {
  /** Of the CPU, which decides how long a tnode is. */
  pointerBits: number;
  /** Yaffs's number for the partition's first block. */
  firstBlock: number;
}

export interface Checkpoint extends CheckpointTarget {
  device: ValuesOf<typeof CHECKPOINT_DEVICE>;
  blocks: ValuesOf<typeof CHECKPOINT_BLOCK>[];
  objects: CheckpointObject[];
}

class Parser {
  private at = 0;
  private readonly stream: Uint8Array;
  private readonly chip: Chip;
  private readonly target: CheckpointTarget;

  constructor(stream: Uint8Array, chip: Chip, target: CheckpointTarget) {
    this.stream = stream;
    this.chip = chip;
    this.target = target;
  }

  parse(): Checkpoint | undefined {
    const { geometry, flash } = this.chip;
    const { endian } = geometry;
    if (!this.marker(1)) return undefined;
    const deviceBytes = this.take(CHECKPOINT_DEVICE.size);
    const sequence = CHECKPOINT_DEVICE.get('sequence', deviceBytes, geometry.cpuEndian);
    const device = { ...CHECKPOINT_DEVICE.read(deviceBytes, endian), sequence };
    if (device.size !== CHECKPOINT_DEVICE.size) return undefined;
    const blocks = Array.from({ length: flash.blockCount }, () =>
      CHECKPOINT_BLOCK.read(this.take(CHECKPOINT_BLOCK.size), endian),
    );
    this.take(flash.blockCount * bitmapStride(geometry));
    const objects: CheckpointObject[] = [];
    for (;;) {
      const { size, id, parent, headerPage, flags, value } = CHECKPOINT_OBJECT.read(
        this.take(CHECKPOINT_OBJECT.size),
        endian,
      );
      if (size !== CHECKPOINT_OBJECT.size) return undefined;
      if (id === MAX_U32) break;
      const type = flags & OBJECT_FLAGS.typeMask;
      const pages = type === OBJECT_TYPE.file ? this.tnodes() : new Map();
      objects.push({ id, type, parent, headerPage: this.physical(headerPage), value, pages });
    }
    const isWhole = this.marker(0) && finalSum(this.stream.subarray(0, this.at)) === this.word();
    return isWhole ? { ...this.target, device, blocks, objects } : undefined;
  }

  private take(length: number): Uint8Array {
    this.at += length;
    return this.stream.subarray(this.at - length, this.at);
  }

  private word(): number {
    return WORD.get('value', this.take(WORD.size), this.chip.geometry.endian);
  }

  private marker(isStart: number): boolean {
    const found = CHECKPOINT_MARKER.read(this.take(CHECKPOINT_MARKER.size), this.chip.geometry.endian);
    return (
      found.size === CHECKPOINT_MARKER.size &&
      found.magic === CHECKPOINT_MAGIC &&
      found.version === CHECKPOINT_VERSION &&
      found.isStart === isStart
    );
  }

  private physical(page: number): number | undefined {
    return page === 0 ? undefined : page - this.target.firstBlock * this.chip.geometry.pagesPerBlock;
  }

  private tnodes(): Map<number, number> {
    const { geometry, flash } = this.chip;
    const { firstBlock, pointerBits } = this.target;
    const { width, size } = tnodeLayout(geometry, firstBlock + flash.blockCount - 1, pointerBits);
    const pages = new Map<number, number>();
    for (let first = this.word(); first !== MAX_U32; first = this.word()) {
      const tnode = this.take(size);
      const wordAt = (index: number): number => readU32(tnode, index * WORD.size, geometry.endian);
      for (let slot = 0; slot < TNODE.slots; slot++) {
        const index = Math.floor((slot * width) / WORD_BITS);
        const shift = (slot * width) % WORD_BITS;
        let bits = wordAt(index) >>> shift;
        if (shift + width > WORD_BITS) bits |= wordAt(index + 1) << (WORD_BITS - shift);
        const page = this.physical((bits >>> 0) % 2 ** width);
        if (page !== undefined) pages.set(first + slot, page);
      }
    }
    return pages;
  }
}

/** The checkpoint, if there is one that Yaffs would accept on a device of this size. */
export function readCheckpoint(chip: Chip, blocks: Block[]): Checkpoint | undefined {
  const stream = joinStream(chip, blocks);
  const firstBlock = firstBlockOf(blocks);
  if (stream.length === 0) return undefined;
  for (const pointerBits of POINTER_BITS) {
    try {
      const checkpoint = new Parser(stream, chip, { pointerBits, firstBlock }).parse();
      if (checkpoint) return checkpoint;
    } catch (error) {
      // A record ran past the stream's end.
      if (!hasCode(error, 'corrupt')) throw error;
    }
  }
  return undefined;
}
