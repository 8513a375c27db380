import { isFilled, sameBytes } from '../../../base/bytes.js';
import { ExtentMap } from '../../../base/extent-map.js';
import { Shown } from '../../shared/history/replay.js';
import { FIRST_VERSION } from '../layout.js';
import type { InodeNode } from '../structures/nodes.js';
import { isHole, type Remains } from './nodes.js';

/** A file as an unbroken row of its nodes leaves it. What came before the row is unknown. */
export class Draft {
  readonly extents: ExtentMap<InodeNode> = new ExtentMap();
  readonly shown: Shown<InodeNode> = new Shown();
  /** A hole's stated size may be from when it was copied, so after one this is only a lower bound. */
  size = 0;
  isSizeSure = false;

  apply(node: InodeNode): void {
    const end = node.start + node.dsize;
    this.shown.add(node, node.dsize);
    this.extents.set(node.start, end, node, this.shown.hide);
    if (isHole(node)) {
      this.isSizeSure ||= node.version === FIRST_VERSION && node.isize === end;
      this.size = Math.max(this.size, end);
      return;
    }
    [this.size, this.isSizeSure] = [node.isize, true];
    this.extents.clear(node.isize, Number.POSITIVE_INFINITY, this.shown.hide);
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
}
