// What a JFFS2 inode node does to a file: it writes a range, and states the size after that.

import { isFilled, sameBytes } from '../../../base/bytes.js';
import type { Extent } from '../../../base/extent-map.js';
import { ReplayedFile, type Write } from '../../shared/history/replay.js';
import { FIRST_VERSION } from '../layout.js';
import type { InodeNode } from '../structures/nodes.js';
import { isHole, type SurvivingNodes } from './nodes.js';

export class Jffs2Replay extends ReplayedFile<InodeNode> {
  private readonly surviving: SurvivingNodes;

  constructor(surviving: SurvivingNodes) {
    super();
    this.surviving = surviving;
  }

  override get isWorthListing(): boolean {
    return this.visibleNodes > 0 && this.isSizeKnown;
  }

  apply(node: InodeNode): void {
    this.write(node);
    if (isHole(node)) {
      // Garbage collection copies a hole under its old version but with the size of the day, so ignore that size.
      const { end } = this.writeOf(node);
      this.isSizeKnown ||= node.version === FIRST_VERSION && node.isize === end;
      this.size = Math.max(this.size, end);
    } else {
      this.size = node.isize;
      this.isSizeKnown = true;
      this.discardFrom(node.isize);
    }
  }

  writeOf({ start, dsize, mtime }: InodeNode): Write {
    return { start, end: start + dsize, mtime };
  }

  isTruncatedBy(node: InodeNode): boolean {
    return !isHole(node) && node.isize < this.size;
  }

  protected isRepeatedBy(extent: Extent<InodeNode>, node: InodeNode): boolean {
    const before = this.surviving.bytesOf(extent.value, extent);
    if (!before) return true;
    const after = this.surviving.bytesOf(node, extent);
    return after ? sameBytes(before, after) : isHole(node) && isFilled(before, 0);
  }
}
