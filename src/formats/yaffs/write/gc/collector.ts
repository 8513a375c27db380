// Garbage collection: copies a block's live pages to the end of the log, and then erases the block.
//
// The copies are newer than the originals, so a power cut at any point leaves the same tree. One rule limits the
// choice of block. A shrink header or deletion record is never live, yet it is all that keeps some older pages dead.
// If it were erased first, the next scan would bring them back. So a block that holds one may be erased only when
// no older block has dead pages, and collecting it collects those first.
//
// Compacting is our own last resort, which no driver has: it holds the whole tree in memory and erases every block.
import { concat, copyOf, NO_BYTES } from '../../../../base/bytes.js';
import { FlashfsError } from '../../../../base/errors.js';
import { sum } from '../../../../base/numbers.js';
import { ID, OBJECT_TYPE, SEQUENCE } from '../../layout.js';
import type { Mounted, MountedVolume } from '../../read/mounted.js';
import { type Block, byAge } from '../../structures/block.js';
import { isSound, type SoundChunk } from '../../structures/chunk.js';
import type { YaffsObject } from '../../structures/object.js';
import type { Log } from '../log.js';
import type { Pool } from '../pool.js';
import type { Records } from '../records.js';

interface HeldChunk {
  index: number;
  bytes: Uint8Array;
}

/** An object with its content in memory, while its pages are erased. */
interface HeldObject {
  object: YaffsObject;
  hasHeader: boolean;
  chunks: HeldChunk[];
}

interface RewriteOptions {
  /** Holes are written out as zeros. */
  fillsHoles?: boolean;
  /** Headers in the tool's form have their shrink field set, as mkyaffs2image's have. */
  shrink?: boolean;
}

/**
 * The order that extractors need: each object after its parent, and a hard link after what it stands for. Otherwise
 * it is by id, which is the order that an image tool wrote them in.
 */
export function inTreeOrder({ objects }: Mounted): YaffsObject[] {
  const order: YaffsObject[] = [];
  const seen = new Set<number>();
  const add = (id: number): void => {
    const object = objects.get(id);
    if (!object || seen.has(id)) return;
    seen.add(id);
    add(object.header.parent);
    if (object.header.type === OBJECT_TYPE.hardlink) add(object.header.equivalent);
    order.push(object);
  };
  for (const id of [...objects.keys()].sort((a, b) => a - b)) add(id);
  return order;
}

/** Every chunk of a file at its full length, with zeros for what `chunks` lacks. */
function* withoutHoles(chunks: HeldChunk[], size: number, chunkSize: number): Generator<HeldChunk> {
  const byIndex = new Map(chunks.map(({ index, bytes }) => [index, bytes]));
  for (let index = 1; (index - 1) * chunkSize < size; index++) {
    const length = Math.min(chunkSize, size - (index - 1) * chunkSize);
    const bytes = byIndex.get(index) ?? NO_BYTES;
    yield { index, bytes: bytes.length === length ? bytes : concat([bytes], length) };
  }
}

export class Collector {
  collectedBlocks = 0;
  movedPages = 0;
  /** Copying gives a page a fresh ECC, which would hide its damage; only a repair, which reports it, may. */
  copiesDamage = false;
  private readonly volume: MountedVolume;
  private readonly log: Log;
  private readonly pool: Pool;
  private readonly records: Records;

  constructor(volume: MountedVolume, log: Log, pool: Pool, records: Records) {
    this.volume = volume;
    this.log = log;
    this.pool = pool;
    this.records = records;
  }

  /** The oldest block with dead pages in it. No shrink header newer than that may be erased. */
  oldestDirty(): Block | undefined {
    const dirty = this.volume.mounted.blocks.filter((block) => block.state === 'used' && block.deadPages > 0);
    return dirty.reduce<Block | undefined>(
      (oldest, block) => (oldest && byAge(oldest, block) < 0 ? oldest : block),
      undefined,
    );
  }

  isEligible(block: Block, oldestDirty: Block | undefined): boolean {
    return !block.hasShrink || !oldestDirty || byAge(block, oldestDirty) <= 0;
  }

  /** Erases the block. If it holds a shrink header, all older dirty blocks go first. */
  collect(block: Block): void {
    while (block.hasShrink && !this.isEligible(block, this.oldestDirty()))
      this.empty(this.oldestDirty() as Block);
    this.empty(block);
  }

  /**
   * Writes every object again from the device's start. It needs no free block and no known block size,
   * but the data is only in memory meanwhile, so it relies on the image being saved in one step.
   */
  compact(options: RewriteOptions = {}): void {
    const { volume, log, pool } = this;
    const { mounted } = volume;
    const held = inTreeOrder(mounted).map((object) => this.hold(object));
    log.beforeWrite?.();
    for (const block of mounted.blocks.filter(({ state }) => state !== 'free' && state !== 'bad')) {
      pool.recycle(block);
      this.collectedBlocks++;
    }
    pool.restock(-1);
    log.current = undefined;
    log.sequence = SEQUENCE.lowest - 1;
    const pages = sum(held, ({ hasHeader, chunks }) => chunks.length + Number(hasHeader));
    // A full image may have done without a root header, and without summaries in some blocks.
    const [root] = held;
    if (pages > this.capacity() && !root.object.headerChunk) root.hasHeader = false;
    const needed = root.hasHeader ? pages : pages - 1;
    if (needed > this.capacity()) log.usablePages = mounted.geometry.pagesPerBlock;
    for (const each of held) {
      this.writeBack(each, options);
      this.movedPages += each.chunks.length + Number(each.hasHeader);
    }
    this.records.hasUnsafeShrink = false;
    if (pool.growable) pool.cutAt(log.nextPage);
  }

  hold(object: YaffsObject): HeldObject {
    const chunks = Array.from(object.data.values(), (chunk) => ({
      index: chunk.tags.index,
      bytes: copyOf(this.dataOf(object, chunk)),
    }));
    return { object, hasHeader: object.id !== ID.lostFound || object.headerChunk !== undefined, chunks };
  }

  /** Appends an object whose pages are gone: its header, then its chunks. Without holes, that is the tool's form. */
  writeBack({ object, hasHeader, chunks }: HeldObject, { fillsHoles, shrink }: RewriteOptions): void {
    object.headerChunk = undefined;
    object.data.clear();
    const { size } = object.header;
    const { chunkSize } = this.volume.mounted.chip;
    const isWhole = fillsHoles || chunks.length === Math.ceil(size / chunkSize);
    if (hasHeader) this.records.header(object, {}, { asTool: isWhole, shrink: isWhole && shrink });
    for (const { index, bytes } of isWhole ? withoutHoles(chunks, size, chunkSize) : chunks)
      this.records.data(object, index, bytes);
  }

  /** How many chunks the device takes when it is empty. */
  capacity(): number {
    const { volume, log, pool } = this;
    const { blocks, geometry } = volume.mounted;
    if (pool.growable) return Number.POSITIVE_INFINITY;
    return sum(blocks, ({ state, index }) =>
      state === 'bad'
        ? 0
        : Math.max(0, Math.min(log.usablePages, log.limit - index * geometry.pagesPerBlock)),
    );
  }

  private empty(block: Block): void {
    const { volume, log, records } = this;
    log.beforeWrite?.();
    if (block === log.current) log.current = undefined;
    for (const chunk of block.chunks.filter(isSound)) {
      if (!chunk.live) continue;
      const object = volume.object(chunk.tags.id);
      if (chunk.tags.index === 0) records.header(object);
      else records.data(object, chunk.tags.index, copyOf(this.dataOf(object, chunk)));
      this.movedPages++;
    }
    this.pool.recycle(block);
    this.collectedBlocks++;
  }

  dataOf(object: YaffsObject, chunk: SoundChunk): Uint8Array {
    const bytes = this.volume.dataOf(object, chunk);
    if (this.volume.uncorrectable.has(chunk) && !this.copiesDamage) {
      throw new FlashfsError(
        'corrupt',
        "a page that has to be copied fails its ECC; run 'flashfs fsck --repair' first",
      );
    }
    return bytes;
  }
}
