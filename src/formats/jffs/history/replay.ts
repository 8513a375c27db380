import { sameBytes } from '../../../base/bytes.js';
import { type Extent, ExtentMap } from '../../../base/extent-map.js';
import { MAX_U32 } from '../../../base/numbers.js';
import type { Flash } from '../../../mtd/chip/flash.js';
import { Shown } from '../../shared/history/replay.js';
import { FIRST_VERSION } from '../layout.js';
import { contentLength, dataStart, type Node } from '../structures/items.js';

/** The node that supplies some bytes, or null for a hole. */
export type Source = Node | null;

export function bytesOf(flash: Flash, { start, end }: Extent<Source>, node: Node): Uint8Array {
  return flash.read(dataStart(node) + start - node.header.offset, end - start);
}

/** Drivers remove more or less than they insert only at a file's end. */
export function resizes(node: Node): boolean {
  return node.header.rsize !== contentLength(node);
}

/** The size of the file before an unbroken row of its nodes, if they show it. `finalSize` is that after them. */
function sizeBefore(row: Node[], finalSize?: number): number | undefined {
  if (row[0].header.version === FIRST_VERSION) return 0;
  const first = row.find(resizes);
  if (!first) return finalSize;
  // An append may follow a hole, and a truncation may remove all that there could be.
  const { offset, rsize } = first.header;
  return (rsize > 0 || offset === 0) && offset + rsize < MAX_U32 ? offset + rsize : undefined;
}

/** A file as an unbroken row of its nodes leaves it. What came before the row is unknown. */
export class Draft {
  readonly extents: ExtentMap<Source> = new ExtentMap();
  readonly shown: Shown<Node> = new Shown();
  /** No node states it, so it may be only a lower bound. */
  size: number;
  isSizeSure: boolean;
  /** The file is known to insert or remove in the middle, so no splice shows where it ends. */
  private shifts: boolean;

  constructor(row: Node[], shifts: boolean, finalSize?: number) {
    const isWhole = row[0].header.version === FIRST_VERSION;
    const size = shifts && !isWhole ? undefined : sizeBefore(row, finalSize);
    [this.size, this.isSizeSure, this.shifts] = [size ?? 0, size !== undefined, shifts];
  }

  apply(node: Node): void {
    const { offset, rsize } = node.header;
    const inserted = contentLength(node);
    const removed = Math.max(0, Math.min(rsize, this.size - offset));
    if (inserted === 0 && (this.isSizeSure ? removed : rsize) === 0) return;
    const end = offset + inserted;
    if (resizes(node)) {
      const moved = Math.max(0, this.size - offset - rsize);
      // Following the bytes that move would take quadratic time, and no driver moves any.
      this.extents.clear(offset, Number.POSITIVE_INFINITY, this.shown.hide);
      if (this.isSizeSure) this.extents.set(this.size, offset, null);
      this.shifts ||= moved > 0;
      this.isSizeSure ||= !this.shifts;
      this.size = end + moved;
    } else {
      if (this.isSizeSure) this.extents.set(this.size, offset, null);
      this.size = Math.max(this.size, end);
    }
    this.shown.add(node, inserted);
    this.extents.set(offset, end, node, this.shown.hide);
  }

  /** Whether the node moves or removes bytes, and does not only write over them. */
  isCutBy(node: Node): boolean {
    return resizes(node) && this.size > node.header.offset + Math.min(node.header.rsize, contentLength(node));
  }

  /** Whether all the data known so far outlasts the node, as with an append or a rewrite by garbage collection. */
  survives(node: Node, flash: Flash): boolean {
    const { offset } = node.header;
    for (const extent of this.extents.within(offset, offset + contentLength(node))) {
      if (extent.value && !sameBytes(bytesOf(flash, extent, extent.value), bytesOf(flash, extent, node)))
        return false;
    }
    return true;
  }
}
