// The scan's short cut: kernels/jffs2-scan.ts verifies a whole stretch of nodes in one call, which leaves only parsing them.
import type { Endian } from '../../../base/bytes.js';
import { alignUp, KIB, MIB } from '../../../base/numbers.js';
import { lazyKernel } from '../../../codecs/kernels/kernel.js';
import { readU16, readU32 } from '../../../codecs/structs/struct.js';
import { HEADER, NODE_TYPE } from '../layout.js';
import { parseDirent, parseInode } from '../structures/decode.js';
import { type Item, padded } from '../structures/nodes.js';

interface Verifier {
  skipSoundNodes(start: number, end: number, magic: number, bigEndian: boolean, scratch: number): number;
}

const loadVerifier = lazyKernel<Verifier>('jffs2-scan');

/** A kernel's memory never shrinks, so it is not given larger blocks than this. */
const MAX_LENGTH = MIB;
/** What the kernel's CRC needs beyond the length of a node. */
const SCRATCH_MARGIN = KIB;
const VECTOR = 16;
const { type: TYPE, totlen: TOTLEN } = HEADER.fields;

/** Only the newest one can be used, since they share the kernel's memory. */
export class SoundNodes {
  private readonly bytes: Uint8Array;
  private readonly base: number;
  private readonly endian: Endian;
  private readonly magic: number;
  private isCopied = false;

  /** `base` is the offset of `bytes` on the device. */
  constructor(bytes: Uint8Array, base: number, endian: Endian, magic: number) {
    this.bytes = bytes;
    this.base = base;
    this.endian = endian;
    this.magic = magic;
  }

  /** Adds the sound inode nodes and entries from `start` on, and returns where they end. It may leave some out. */
  addTo(items: Item[], start: number): number {
    const { bytes, base, endian } = this;
    const end = this.skip(start);
    for (let at = start; at < end; ) {
      const length = readU32(bytes, at + TOTLEN.offset, endian);
      const parse = readU16(bytes, at + TYPE.offset, endian) === NODE_TYPE.inode ? parseInode : parseDirent;
      items.push(parse(bytes, at, length, base + at, endian, false));
      at += padded(length);
    }
    return end;
  }

  private skip(start: number): number {
    const { bytes, endian, magic } = this;
    const mayBeNode = bytes.length <= MAX_LENGTH && readU16(bytes, start, endian) === magic;
    const kernel = mayBeNode ? loadVerifier() : undefined;
    if (!kernel) return start;
    const { base: address, functions } = kernel;
    const end = address + bytes.length;
    const scratch = alignUp(end, VECTOR);
    if (!this.isCopied) kernel.memoryUpTo(scratch + bytes.length + SCRATCH_MARGIN).set(bytes, address);
    this.isCopied = true;
    return functions.skipSoundNodes(address + start, end, magic, endian === 'big', scratch) - address;
  }
}
