// Appends at the log's tail and erases at its head, and keeps the ring in step with the flash.
import { concat, copyOf, ERASED, filled, isFilled } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import { BlockFailure } from '../../../mtd/chip/faults.js';
import { HEADER, VOID } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import { encodeFiller } from '../structures/encode.js';
import { type Damage, endOf, type Item, type Node } from '../structures/items.js';

const ATTEMPTS = 4;

/** JFFS cannot step round a bad block, so all that it can do is to try again. */
function withRetries<T>(operation: () => T): T {
  for (let attempt = 1; ; attempt++) {
    try {
      return operation();
    } catch (error) {
      if (!(error instanceof BlockFailure)) throw error;
      if (attempt === ATTEMPTS)
        throw new FlashfsError('io', `${error.message}, and JFFS cannot mark a block bad`, { cause: error });
    }
  }
}

export class Log {
  private readonly mounted: Mounted;

  constructor(mounted: Mounted) {
    this.mounted = mounted;
  }

  /** An unpadded image grows as needed. */
  get capacity(): number {
    const { ring, flash } = this.mounted;
    return ring.isUnpadded ? Number.POSITIVE_INFINITY : flash.size;
  }

  get free(): number {
    return this.capacity - this.mounted.ring.length;
  }

  get tail(): number {
    const { head, length } = this.mounted.ring;
    return (head + length) % this.capacity;
  }

  /** What `length` bytes take from the free space, counting the device's end if they have to skip it. */
  costOf(length: number): number {
    const room = this.capacity - this.tail;
    return length > room ? room + length : length;
  }

  append(bytes: Uint8Array): Node {
    return withRetries(() => {
      if (this.costOf(bytes.length) > this.free)
        throw new FlashfsError(
          'no-space',
          'there is too little free space to collect garbage; give a larger --size',
        );
      const room = this.capacity - this.tail;
      if (bytes.length > room) this.put(encodeFiller(room, this.mounted.geometry.endian), room);
      return this.put(bytes, bytes.length) as Node;
    });
  }

  /** Moves the tail out of the oldest block, so that this can be erased. */
  leaveHeadBlock(): void {
    const { ring, flash } = this.mounted;
    if (ring.length < flash.eraseSize) this.putZeros(flash.eraseSize - ring.length);
  }

  /** The items that start in the oldest block. */
  headItems(): Item[] {
    const { ring, flash } = this.mounted;
    const block = flash.blockOf(ring.head);
    const count = ring.items.findIndex(({ at }) => flash.blockOf(at) !== block);
    return ring.items.slice(0, count < 0 ? undefined : count);
  }

  /** Makes Linux ignore a node, whole or broken. */
  voidItem(item: Node | Damage): void {
    if (!item.header) this.zero(item.at, endOf(item));
    else if (item.header.accurate !== VOID) {
      const at = item.at + HEADER.offsetOf('accurate');
      this.zero(at, at + HEADER.fields.accurate.size);
      item.header.accurate = VOID;
    }
    if (item.kind === 'damage') item.cause = 'void';
  }

  /** Erases the oldest block, in which nothing is needed any more. */
  eraseHead(): void {
    const { ring, flash } = this.mounted;
    const boundary = ring.head + flash.eraseSize;
    const items = this.headItems();
    const last = items[items.length - 1];
    const rest: Item[] = [];
    if (endOf(last) > boundary) {
      if (last.kind === 'node' || last.kind === 'damage') this.wipeFrom(last, boundary);
      rest.push({
        kind: last.kind === 'erased' ? 'erased' : 'zeros',
        at: boundary,
        length: endOf(last) - boundary,
      });
    }
    withRetries(() => flash.erase(flash.blockOf(ring.head)));
    ring.items.splice(0, items.length, ...rest);
    ring.head = boundary % this.capacity;
    ring.length -= flash.eraseSize;
  }

  /** Leaves an empty log at the device's start. Returns how many blocks held anything. */
  eraseAll(): number {
    const { ring, flash } = this.mounted;
    const blocks = Array.from({ length: flash.blockCount }, (_, block) => block);
    const used = blocks.filter((block) => !isFilled(flash.readBlock(block), ERASED));
    for (const block of used) withRetries(() => flash.erase(block));
    Object.assign(ring, { head: 0, length: 0, items: [], strayGaps: [] });
    return used.length;
  }

  /**
   * Moves the log, less the blank space at its head, to the start of an image of at least `size` bytes.
   * Nodes do not know their place, so this is a plain copy; but it is a change of the file, not one that flash could make.
   */
  rebase(size: number): void {
    const { ring, flash } = this.mounted;
    const first = ring.items.findIndex(({ kind }) => kind !== 'zeros' && kind !== 'erased');
    ring.items.splice(0, first < 0 ? ring.items.length : first);
    const bytes = concat(ring.items.map(({ at, length }) => copyOf(flash.read(at, length))));
    ring.head = 0;
    ring.length = 0;
    for (const item of ring.items) {
      item.at = ring.length;
      ring.length += item.length;
    }
    flash.cutAt(0);
    flash.padTo(Math.max(size, bytes.length));
    flash.program(0, bytes);
  }

  /**
   * Zeroes the part of a node that will outlast the erase of its first block. Without its header, that data could be
   * scanned as nodes. For the same reason, any part of the header beyond the boundary is zeroed last.
   */
  private wipeFrom(item: Node | Damage, boundary: number): void {
    if (item.header) this.voidItem(item);
    const body = Math.min(endOf(item), Math.max(boundary, item.at + HEADER.size));
    this.zero(body, endOf(item));
    this.zero(boundary, body);
  }

  private zero(start: number, end: number): void {
    if (end > start) withRetries(() => this.mounted.flash.program(start, filled(end - start, 0)));
  }

  /** Takes `length` bytes at the tail, and returns where they start. */
  private advance(length: number): number {
    const { ring, flash } = this.mounted;
    const at = this.tail;
    flash.growTo(Math.ceil((at + length) / flash.eraseSize));
    ring.length += length;
    return at;
  }

  private putZeros(length: number): void {
    const at = this.advance(length);
    this.mounted.ring.items.push({ kind: 'zeros', at, length });
    this.zero(at, at + length);
  }

  private put(bytes: Uint8Array, length: number): Item {
    const { ring, flash, scanner } = this.mounted;
    try {
      const at = this.advance(length);
      flash.program(at, bytes);
      // Read back, so that the model holds what the next mount will find.
      const item = scanner.itemAt(at);
      ring.items.push(item);
      return item;
    } catch (error) {
      ring.length -= length;
      if (error instanceof BlockFailure) this.putZeros(length);
      throw error;
    }
  }
}
