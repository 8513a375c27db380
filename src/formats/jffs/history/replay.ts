// What a JFFS node does to a file: it removes `rsize` bytes at an offset, and inserts its data there.
// No node states the file's size, so that has to be inferred.

import { sameBytes } from '../../../base/bytes.js';
import { type Extent, mergeRanges } from '../../../base/extent-map.js';
import { MAX_U32, type Range } from '../../../base/numbers.js';
import type { Flash } from '../../../mtd/chip/flash.js';
import type { Chunk } from '../../../vfs/contract/inode.js';
import { ReplayedFile, type Write } from '../../shared/history/replay.js';
import type { VersionContent } from '../../shared/history/version.js';
import { FIRST_VERSION } from '../layout.js';
import { contentLength, dataStart, type Node } from '../structures/items.js';

function bytesOf(flash: Flash, { start, end }: Range, node: Node): Uint8Array {
  return flash.read(dataStart(node) + start - node.header.offset, end - start);
}

/** Drivers remove more or less than they insert only at a file's end, so such a node shows where that is. */
const resizes = (node: Node): boolean => node.header.rsize !== contentLength(node);

/** The size of the file before the stretch, if its nodes show it. `finalSize` is the size after them. */
function sizeBefore(stretch: Node[], shiftsData: boolean, finalSize?: number): number | undefined {
  if (stretch[0].header.version === FIRST_VERSION) return 0;
  if (shiftsData) return undefined;
  const first = stretch.find(resizes);
  if (!first) return finalSize;
  // An append may follow a hole, and a truncation may ask to remove all that there could be. Neither shows the size.
  const { offset, rsize } = first.header;
  return (rsize > 0 || offset === 0) && offset + rsize < MAX_U32 ? offset + rsize : undefined;
}

export class JffsReplay extends ReplayedFile<Node, null> {
  private readonly flash: Flash;
  /** Some node of the file inserts or removes in the middle, so none can be trusted to show where it ends. */
  private shiftsData: boolean;

  constructor(flash: Flash, stretch: Node[], shiftsData: boolean, finalSize?: number) {
    super();
    const size = sizeBefore(stretch, shiftsData, finalSize);
    this.flash = flash;
    this.shiftsData = shiftsData;
    this.size = size ?? 0;
    this.isSizeKnown = size !== undefined;
  }

  apply(node: Node): void {
    const { offset, rsize } = node.header;
    const { end } = this.writeOf(node);
    const removesBytes = rsize > 0 && (!this.isSizeKnown || offset < this.size);
    if (end === offset && !removesBytes) return;
    // A write beyond the end leaves a hole.
    if (this.isSizeKnown) this.extents.set(this.size, offset, null);
    if (resizes(node)) {
      const moved = Math.max(0, this.size - offset - rsize);
      // Following the bytes that move would take quadratic time, and no driver moves any.
      this.discardFrom(offset);
      this.shiftsData ||= moved > 0;
      this.isSizeKnown ||= !this.shiftsData;
      this.size = end + moved;
    } else this.size = Math.max(this.size, end);
    this.write(node);
  }

  writeOf(node: Node): Write {
    const { offset, mtime } = node.header;
    return { start: offset, end: offset + contentLength(node), mtime };
  }

  isTruncatedBy(node: Node): boolean {
    return resizes(node) && this.size > node.header.offset + Math.min(node.header.rsize, contentLength(node));
  }

  protected isRepeatedBy(extent: Extent<Node | null>, node: Node): boolean {
    const { flash } = this;
    return !extent.value || sameBytes(bytesOf(flash, extent, extent.value), bytesOf(flash, extent, node));
  }

  content(): VersionContent {
    const { flash } = this;
    // One missing byte stands for an end that is not known.
    const size = this.isSizeKnown ? this.size : this.size + 1;
    const extents = [...this.extents.within()];
    function* content(): Generator<Chunk> {
      for (const extent of extents)
        if (extent.value) yield { offset: extent.start, bytes: bytesOf(flash, extent, extent.value) };
    }
    return { size, missing: mergeRanges(this.extents.gaps(0, size)), content };
  }
}
