// Images in the form that mkyaffs2image writes, and how an edit keeps that form.
//
// Such an image has one sequence number, and each object once: its header with plain tags, then all its chunks. That
// suits every block size, and it is all that extractors such as unyaffs can read. Our own builds without a block
// size have the same form.
//
// An edit always starts by appending as Yaffs would. What happens when it closes depends on what it did:
// - If it only added objects, its pages are taken back and the new objects are appended again in the tool's form.
// - Any other change needs a second header for some object, which unyaffs refuses. Our own builds keep it, and with
//   it their history. An image from mkyaffs2image itself is written again from its start.
import { MIB, sum } from '../../../base/numbers.js';
import type { Report } from '../../../vfs/contract/finding.js';
import { ID, PAGES_TO_DETECT, SEQUENCE } from '../layout.js';
import type { Mounted } from '../read/mounted.js';
import { hasToolSequence } from '../read/mounted.js';
import { chunksInUse, usedBlocks } from '../structures/block.js';
import { isSound, type SoundChunk } from '../structures/chunk.js';
import type { Header } from '../structures/header.js';
import type { YaffsObject } from '../structures/object.js';
import { isFromTool } from '../structures/tags.js';
import { type Collector, inTreeOrder } from './gc/collector.js';
import { reserveFor } from './gc/reserves.js';
import type { Log } from './log.js';
import type { Records } from './records.js';

/** The most zeros that are written out to keep a tool's image free of holes. */
const HOLE_LIMIT = 256 * MIB;

export function isToolImage(mounted: Mounted): boolean {
  const { blocks, geometry } = mounted;
  const headers = chunksInUse(blocks)
    .filter(isSound)
    .filter(({ tags }) => tags.index === 0);
  // The root's header may be there more than once.
  const isAsBuilt = ({ tags, live }: SoundChunk): boolean =>
    tags.sequence === SEQUENCE.lowest && isFromTool(tags, geometry) && (live || tags.id === ID.root);
  const isUndamaged = blocks.every(
    ({ state }) => state === 'used' || state === 'free' || state === 'checkpoint',
  );
  return hasToolSequence(mounted) && isUndamaged && headers.every(isAsBuilt);
}

/** How many chunks these files leave out as holes. */
function holePages(objects: Iterable<YaffsObject>, chunkSize: number): number {
  return sum(objects, ({ header, data }) => Math.ceil(header.size / chunkSize) - data.size);
}

/** Follows one edit of an image in the tool's form, and settles it at the end. */
export class ToolImage {
  private readonly mounted: Mounted;
  private readonly log: Log;
  private readonly records: Records;
  private readonly collector: Collector;
  /** mkyaffs2image leaves each header's shrink field erased, which reads as set. Our builds clear it. */
  private readonly isFromMkyaffs2image: boolean;
  /** The objects that had a header before the edit, as they were. */
  private readonly originals = new Map<YaffsObject, { header: Header; chunk: SoundChunk }>();
  private readonly firstNewPage: number;
  private onlyAdds = true;

  constructor(mounted: Mounted, log: Log, records: Records, collector: Collector) {
    this.mounted = mounted;
    this.log = log;
    this.records = records;
    this.collector = collector;
    for (const object of mounted.objects.values())
      if (object.headerChunk)
        this.originals.set(object, { header: object.header, chunk: object.headerChunk });
    this.isFromMkyaffs2image = [...this.originals.values()].some(({ header }) => header.shrink);
    const afterLastBlock = (usedBlocks(mounted.blocks).at(-1)?.index ?? -1) + 1;
    this.firstNewPage = log.current ? log.nextPage : afterLastBlock * mounted.geometry.pagesPerBlock;
  }

  /** The edit changes this object's attributes, or adds to its content. */
  noteChange(object: YaffsObject): void {
    if (this.originals.has(object)) this.onlyAdds = false;
  }

  /** The edit overwrites, renames or deletes something. */
  noteReplacement(): void {
    this.onlyAdds = false;
  }

  /** Puts the log into the tool's form. False if it stays as it was appended. */
  settle(keepsReserve: boolean, report: Report): boolean {
    const reserve = keepsReserve ? reserveFor(this.mounted) * this.log.usablePages : 0;
    const room = this.collector.capacity() - reserve - sum(this.mounted.blocks, (block) => block.livePages);
    const { chunkSize } = this.mounted.chip;
    const holes = holePages(this.mounted.objects.values(), chunkSize);
    const fillsHoles = holes === 0 || (holes < room && holes * chunkSize <= HOLE_LIMIT);
    const isAppendable = this.onlyAdds && this.collector.collectedBlocks === 0;
    if (!isAppendable && !this.isFromMkyaffs2image) return false;

    if (isAppendable) this.appendNewObjects(fillsHoles);
    else this.rewrite(fillsHoles, report);
    while (this.log.nextPage < PAGES_TO_DETECT && this.log.room > 0)
      this.records.header(this.root(), {}, { asTool: true, shrink: this.isFromMkyaffs2image });
    if (!fillsHoles) {
      const message =
        "a file's holes are too large to write out as zeros; Yaffs reads the image, but unyaffs cannot";
      report({ code: 'holes-kept', severity: 'warning', message });
    }
    return true;
  }

  private appendNewObjects(fillsHoles: boolean): void {
    const { mounted, collector, records } = this;
    const root = this.root();
    const hasNewRootHeader = root.headerChunk !== this.originals.get(root)?.chunk;
    const added = inTreeOrder(mounted).filter((object) => object.headerChunk && !this.originals.has(object));
    const held = added.map((object) => collector.hold(object));
    this.log.rewind(this.firstNewPage);
    // unyaffs takes a second header for the root alone, so any other directory keeps its times.
    for (const [object, { header, chunk }] of this.originals)
      records.restoreHeader(object, object === root ? root.header : header, chunk);
    records.hasUnsafeShrink = false;
    for (const each of held) collector.writeBack(each, { fillsHoles });
    if (hasNewRootHeader && this.originals.has(root) && this.log.nextPage < this.log.limit)
      records.header(root, {}, { asTool: true, shrink: this.isFromMkyaffs2image });
    this.log.trimImage();
  }

  private rewrite(fillsHoles: boolean, report: Report): void {
    // With the shrink field set, the next edit too knows whose image this is.
    this.collector.compact({ fillsHoles, shrink: true });
    const message =
      "the image has mkyaffs2image's layout and is rewritten in that layout, so that unyaffs can read it; no history is kept";
    report({ code: 'image-rewritten', severity: 'note', message });
  }

  private root(): YaffsObject {
    return this.mounted.objects.get(ID.root) as YaffsObject;
  }
}
