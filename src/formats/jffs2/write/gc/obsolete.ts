import { BlockFailure } from '../../../../mtd/chip/faults.js';
import type { KernelFeatures } from '../../inspect/features.js';
import { ACCURATE, HEADER } from '../../layout.js';
import type { Mounted } from '../../read/mount.js';
import type { Block } from '../../structures/block.js';
import type { Jffs2Geometry } from '../../structures/geometry.js';
import { type Item, isLogNode, isRemoval } from '../../structures/nodes.js';

/**
 * Whether dead nodes may be marked obsolete in place, which needs NOR whose bits can be cleared one by one. Either
 * existing marks prove that, or clean markers of exactly one header: on write-buffered NOR they are longer, and an image
 * without any may be for NAND. Summaries rule marks out, because a summary would go on listing the node as valid.
 */
export function allowsMarks(
  { nand, markerSize }: Jffs2Geometry,
  { summaries, obsoleteMarks }: KernelFeatures,
): boolean {
  return !nand && !summaries && (markerSize === HEADER.size || obsoleteMarks);
}

const cancels = (item: Item): boolean => (item.kind === 'dirent' || item.kind === 'xref') && isRemoval(item);

/** Marks dead nodes obsolete in place, as a kernel without summary support does on NOR. */
export class ObsoleteMarker {
  private readonly mounted: Mounted;
  /** In the order of their death, which puts an entry before the deletion that cancels it. */
  private readonly dead = new Set<Item>();

  constructor(mounted: Mounted) {
    this.mounted = mounted;
    mounted.model.onDead = (item) => this.dead.add(item);
  }

  /** Marks what earlier writers left unmarked, too. A removal comes last, or a power cut could undo it. */
  markAllDead(): void {
    const items = this.mounted.model.blocks.flatMap((block) => (block.hidden ? [] : block.items));
    const unmarked = items.filter((item) => isLogNode(item) && !item.live && !item.marked);
    for (const item of unmarked) if (!cancels(item)) this.dead.add(item);
    for (const item of unmarked) if (cancels(item)) this.dead.add(item);
    this.markDead();
  }

  /** Marks the nodes that have died since the last call. What replaces them must be on flash by now. */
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
    const { flash, geometry } = this.mounted;
    const { offset, size } = HEADER.fields.type;
    const type = HEADER.get('type', flash.read(item.offset, HEADER.size), geometry.endian) & ~ACCURATE;
    try {
      flash.program(
        item.offset + offset,
        HEADER.encode(geometry.endian, { type }).subarray(offset, offset + size),
      );
      return true;
    } catch (error) {
      if (!(error instanceof BlockFailure)) throw error;
      // The node is superseded all the same, and what cancels it stays live.
      return false;
    }
  }
}
