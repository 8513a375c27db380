import { isFilled, sameBytes } from '../../../base/bytes.js';
import { ExtentMap } from '../../../vfs/extent-map.js';
import { FIRST_VERSION } from '../layout.js';
import type { InodeNode } from '../nodes.js';
import { isHole, type Remains } from './remains.js';

/** A file as an unbroken row of its nodes leaves it. What came before the row is unknown. */
export class Draft {
  readonly extents: ExtentMap<InodeNode> = new ExtentMap();
  /** By node, how many of its bytes show. */
  readonly shown: Map<InodeNode, number> = new Map();
  /** A hole's stated size may be from when it was copied, so after one this is only a lower bound. */
  size = 0;
  isSizeSure = false;

  apply(node: InodeNode): void {
    const end = node.start + node.dsize;
    if (node.dsize > 0) this.shown.set(node, node.dsize);
    this.extents.set(node.start, end, node, this.hide);
    if (isHole(node)) {
      this.isSizeSure ||= node.version === FIRST_VERSION && node.isize === end;
      this.size = Math.max(this.size, end);
      return;
    }
    [this.size, this.isSizeSure] = [node.isize, true];
    this.extents.clear(node.isize, Number.POSITIVE_INFINITY, this.hide);
  }

  /** Whether all the data known so far outlasts the node, as with an append or a rewrite by garbage collection. */
  survives(node: InodeNode, remains: Remains): boolean {
    for (const { start, end, value } of this.extents.within(node.start, node.start + node.dsize)) {
      const before = remains.data(value)?.subarray(start - value.start, end - value.start);
      if (!before) continue;
      const after = remains.data(node)?.subarray(start - node.start, end - node.start);
      if (after ? !sameBytes(before, after) : !isHole(node) || !isFilled(before, 0)) return false;
    }
    return true;
  }

  private readonly hide = (node: InodeNode, bytes: number): void => {
    const left = (this.shown.get(node) ?? 0) - bytes;
    if (left > 0) this.shown.set(node, left);
    else this.shown.delete(node);
  };
}
