import { alignDown } from '../../../base/numbers.js';
import { BlockFailure } from '../../../mtd/chip/faults.js';
import { addTo, groupBy } from '../../shared/groups.js';
import { EXTRA_SIZE_END, HEADER, ID, OBJECT_TYPE, TOOL_HEADER_BYTES } from '../layout.js';
import { nextSerial } from '../read/forward.js';
import { blockOf, hasToolSequence, type Mounted, setLive } from '../read/mounted.js';
import { chunksInUse } from '../structures/block.js';
import type { Chunk, SoundChunk } from '../structures/chunk.js';
import { encodeHeader, type Header, roomForHeader } from '../structures/header.js';
import type { YaffsObject } from '../structures/object.js';
import { canStartRun, newTags, type Tags } from '../structures/tags.js';
import { FEWEST_PAGES_PER_BLOCK } from './block-size.js';
import type { Log } from './log.js';

/** What holds for one copy of a header, and not for the object. */
interface HeaderOptions extends Partial<Pick<Header, 'shrink' | 'shadows'>> {
  /** Plain tags, as an image tool writes them: the file's every chunk follows. Extractors know no others. */
  asTool?: boolean;
}

/** Writes an object's header and data chunks, and retires the copies that they replace. It never collects garbage. */
export class Records {
  /** Objects that have a newer time or size than their header on flash. They are written at the next sync. */
  readonly stale = new Set<YaffsObject>();
  /** Yaffs could erase a shrink header before a page that it cancels. Only compacting mends that. */
  hasUnsafeShrink = false;
  private readonly mounted: Mounted;
  private readonly log: Log;
  /** What a header is encoded in. */
  private readonly headerPage: Uint8Array;

  /** Made when it is first needed. It may still list chunks that have been erased. */
  private chunksById?: Map<number | undefined, Chunk[]>;

  constructor(mounted: Mounted, log: Log) {
    this.mounted = mounted;
    this.log = log;
    this.headerPage = roomForHeader(mounted.geometry);
  }

  /** Writes the object's header with these changes. If that fails, the object stays as it was. */
  header(
    object: YaffsObject,
    changes: Partial<Header> = {},
    { shrink = false, shadows = 0, asTool }: HeaderOptions = {},
  ): void {
    const header = { ...object.header, ...changes, shrink, shadows };
    // Extractors know the root by its being its own parent.
    const stored = asTool && object.id === ID.root ? { ...header, parent: ID.root } : header;
    const old = object.headerChunk;
    const tags = this.tagsFor(object.id, header, asTool);
    tags.serial = nextSerial(old);
    const bytes = encodeHeader(stored, this.mounted.geometry, this.headerPage);
    if (shrink && !asTool) this.outrankCancelledPages(object.id, header);
    const chunk = this.append(bytes, tags);
    blockOf(this.mounted, chunk).hasShrink ||= shrink && this.mounted.geometry.version === 2;
    object.header = header;
    object.headerChunk = chunk;
    object.hasUnwrittenSize = false;
    this.stale.delete(object);
    this.replace(old, chunk);
  }

  /** Makes an earlier header count again, after the log has taken back the later ones. */
  restoreHeader(object: YaffsObject, header: Header, chunk: SoundChunk): void {
    object.header = header;
    object.headerChunk = chunk;
    setLive(this.mounted, chunk, true);
  }

  data(object: YaffsObject, index: number, bytes: Uint8Array): void {
    const old = object.data.get(index);
    const tags = newTags(object.id, index, bytes.length);
    tags.serial = nextSerial(old);
    const chunk = this.append(bytes, tags);
    object.data.set(index, chunk);
    this.replace(old, chunk);
  }

  /** Writes the next chunks of a file in a new image, in runs where it can. Only the last may be short. */
  newData(object: YaffsObject, firstIndex: number, bytes: Uint8Array): void {
    const { mounted, log } = this;
    const { chunkSize } = mounted.chip;
    for (let at = 0; at < bytes.length; ) {
      const rest = at === 0 ? bytes : bytes.subarray(at);
      const tags = newTags(object.id, firstIndex + at / chunkSize, Math.min(chunkSize, rest.length));
      tags.serial = nextSerial();
      const run = canStartRun(tags, mounted.geometry)
        ? log.appendRun(rest, tags)
        : log.append(rest.subarray(0, chunkSize), tags);
      object.data.addInOrder(run);
      setLive(mounted, run, true);
      at += run.count * chunkSize;
    }
  }

  private append(bytes: Uint8Array, tags: Tags): SoundChunk {
    const chunk = this.log.append(bytes, tags);
    if (this.chunksById) addTo(this.chunksById, tags.id, chunk);
    return chunk;
  }

  /** YAFFS2 tells dead pages by their age; YAFFS1 has to mark them. */
  markDead(chunk: Chunk): void {
    const { mounted } = this;
    setLive(mounted, chunk, false);
    const block = blockOf(mounted, chunk);
    if (mounted.geometry.version === 2 || !chunk.tags || chunk.tags.deleted || !block?.chunks.includes(chunk))
      return;
    try {
      mounted.chip.markDeleted(chunk.page);
      chunk.setTags({ ...chunk.tags, deleted: true });
    } catch (error) {
      if (!(error instanceof BlockFailure)) throw error;
      this.log.abandon(block);
    }
  }

  /**
   * Yaffs keeps a block with a shrink header only while a dirty block has a lower sequence number. Where blocks
   * share one number, it could erase the header first, and what that cancelled would come back. So the header needs a
   * higher number than those pages, unless it is sure to lie in the same block as they do.
   */
  private outrankCancelledPages(id: number, { parent, size }: Header): void {
    const { mounted, log } = this;
    if (mounted.geometry.knowsBlockSize || this.hasUnsafeShrink) return;
    const sameBlockFrom =
      log.room > 0 ? alignDown(log.nextPage, FEWEST_PAGES_PER_BLOCK) : Number.POSITIVE_INFINITY;
    const isAtRisk = (chunk: Chunk): boolean => {
      const block = blockOf(mounted, chunk);
      const isPeer = block?.state === 'used' && block.sequence === log.sequence;
      const start = ((chunk.tags?.index ?? 0) - 1) * mounted.chip.chunkSize;
      const isCancelled = parent === ID.deleted || start >= size;
      return isPeer && isCancelled && chunk.page < sameBlockFrom && block.chunks.includes(chunk);
    };
    this.chunksById ??= groupBy(chunksInUse(mounted.blocks), ({ tags }) => tags?.id);
    if (!this.chunksById.get(id)?.some(isAtRisk)) return;
    this.hasUnsafeShrink = !(hasToolSequence(mounted) && log.skipToNewSequence());
  }

  private replace(old: SoundChunk | undefined, chunk: SoundChunk): void {
    setLive(this.mounted, chunk, true);
    if (old) this.markDead(old);
  }

  private tagsFor(
    id: number,
    { type, parent, size, equivalent, shrink, shadows }: Header,
    asTool = false,
  ): Tags {
    const { version } = this.mounted.geometry;
    // Yaffs would take inband tags that overlap the header for its size's high word, unless they give the size.
    const needsExtra = type === OBJECT_TYPE.file && this.mounted.chip.chunkSize < HEADER.size;
    if (asTool && !needsExtra) return newTags(id, 0, TOOL_HEADER_BYTES[version]);
    if (version === 1 || size >= EXTRA_SIZE_END) return newTags(id, 0, 0);
    return newTags(id, 0, type === OBJECT_TYPE.hardlink ? equivalent : size, {
      type,
      parent,
      shrink,
      shadows: shadows > 0,
    });
  }
}
