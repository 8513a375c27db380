import { ERASED, filled } from '../../../base/bytes.js';
import { alignDown, alignUp } from '../../../base/numbers.js';
import type { LebDevice } from '../../../mtd/ubi/leb-device.js';
import { alignNode, encodePadding, type Place } from '../structures/node.js';

/** Where one of the journal's heads appends. As Linux's write buffer does, it holds back an I/O unit until that is full. */
export class Head {
  /** One of `HEAD`. */
  readonly jhead: number;
  /** Undefined while it has no bud. */
  lnum?: number;
  /** Where the next node goes. */
  end = 0;
  private written = 0;
  private readonly device: LebDevice;
  private readonly unit: number;
  /** Has each byte at its offset in the LEB. */
  private readonly buffer: Uint8Array;

  constructor(device: LebDevice, unit: number, jhead: number) {
    this.device = device;
    this.unit = unit;
    this.jhead = jhead;
    this.buffer = filled(device.lebSize, ERASED);
  }

  get room(): number {
    return this.lnum === undefined ? 0 : this.device.lebSize - this.end;
  }

  /** The head has been synced. */
  moveTo(lnum: number | undefined, offs: number): void {
    this.lnum = lnum;
    this.end = offs;
    this.written = offs;
  }

  /** The node is sealed, and fits. */
  append(node: Uint8Array): Place {
    const place = { lnum: this.lnum as number, offs: this.end, len: node.length };
    this.end += alignNode(node.length);
    this.buffer.set(node, place.offs);
    this.buffer.fill(ERASED, place.offs + node.length, this.end);
    this.writeUpTo(alignDown(this.end, this.unit));
    return place;
  }

  sync(): void {
    if (this.end === this.written) return;
    const padding = encodePadding(alignUp(this.end, this.unit) - this.end);
    this.buffer.set(padding, this.end);
    this.end += padding.length;
    this.writeUpTo(this.end);
  }

  /** The node at this place, if some of it has yet to reach the flash. */
  unwritten({ lnum, offs, len }: Place): Uint8Array | undefined {
    return lnum === this.lnum && offs + len > this.written
      ? this.buffer.subarray(offs, offs + len)
      : undefined;
  }

  private writeUpTo(end: number): void {
    if (end === this.written) return;
    this.device.write(this.lnum as number, this.written, this.buffer.subarray(this.written, end));
    this.written = end;
  }
}
