import { BlockFailure } from '../../../mtd/faults.js';
import type { Block } from '../block.js';
import { ACCURATE, HEADER } from '../layout.js';
import type { Mounted } from '../mount.js';
import { type Item, isLogNode } from '../nodes.js';

/** Marks dead nodes obsolete in place, as a kernel without summary support does on NOR. */
export class Marker {
  private readonly mounted: Mounted;
  /** In the order of their death, which puts an entry before the deletion that cancels it. */
  private readonly dead = new Set<Item>();

  constructor(mounted: Mounted) {
    this.mounted = mounted;
    mounted.model.onDead = (item) => this.dead.add(item);
  }

  /** Call it once what replaces the nodes is on flash. */
  markDead(): void {
    const { model } = this.mounted;
    for (const item of this.dead) {
      this.dead.delete(item);
      const block: Block | undefined = model.blockOf(item);
      // Garbage collection may have erased it by now, and even cut its block off the image.
      const isOnFlash = block !== undefined && !block.bad && block.items.includes(item);
      if (item.live || item.marked || !isLogNode(item) || !isOnFlash) continue;
      if (!this.clearAccurateBit(item)) continue;
      item.marked = true;
      model.forget(item);
    }
  }

  private clearAccurateBit(item: Item): boolean {
    const { flash, shape } = this.mounted;
    const { offset, size } = HEADER.fields.type;
    const type = HEADER.get('type', flash.read(item.offset, HEADER.size), shape.endian) & ~ACCURATE;
    try {
      flash.program(
        item.offset + offset,
        HEADER.encode(shape.endian, { type }).subarray(offset, offset + size),
      );
      return true;
    } catch (error) {
      if (!(error instanceof BlockFailure)) throw error;
      // The mark is a courtesy: the node is superseded whether or not it took.
      return false;
    }
  }
}
