import { FlashfsError } from '../../../base/errors.js';
import { sum } from '../../../base/numbers.js';
import type { EditorOptions, GcReport, NewSize } from '../../../vfs/contract/editor.js';
import { usage } from '../inspect/usage.js';
import { eachInode } from '../read/quotas.js';
import type { Inode } from '../structures/inode.js';
import { has, sizeOf } from '../structures/superblock.js';
import type { Filesystem } from '../tree/filesystem.js';
import type { EditedVolume } from './context.js';
import { type Compression, compressionOf, setCompression } from './create.js';
import { F2fsEditor } from './editor.js';
import { Scrubber } from './scrub.js';

function firstCompression(fs: Filesystem): Compression | undefined {
  for (const inode of eachInode(fs)) if (inode.clusterSize > 1) return compressionOf(inode);
  return undefined;
}

/**
 * Edits a volume in the read-only layout, which has no free space and no summaries to collect garbage by.
 *
 * For the time of the edit, the main area is extended in memory, and the logs simply append. Closing writes the whole
 * volume again at the smallest size, as resizing does. No driver could do that, so it relies on the image being saved
 * in one step.
 */
export class ReadOnlyLayoutEditor extends F2fsEditor {
  private readonly oldSize: number;
  private newSize?: NewSize;
  /** The compressed files that this edit has written to. */
  private readonly writtenFiles = new Set<number>();
  private needsRewrite = false;
  /** Looked up once, when the first new file needs it. */
  private model?: { compression?: Compression };

  constructor(volume: EditedVolume, options: EditorOptions) {
    if (options.isLive)
      throw new FlashfsError('unsupported', 'no driver can write to F2FS in the read-only layout');
    super(volume, options);
    this.oldSize = sizeOf(this.fs.sb);
  }

  override replay(): void {
    this.fs.extendMainArea();
    super.replay();
  }

  override write(ino: number, offset: number, bytes: Uint8Array): void {
    this.prepareFor(ino, offset + bytes.length);
    super.write(ino, offset, bytes);
  }

  override truncate(ino: number, size: number): void {
    this.prepareFor(ino, size);
    super.truncate(ino, size);
  }

  /** The layout has no roll-forward. */
  override fsync(): void {
    this.sync();
  }

  /** Closing leaves all garbage behind. */
  override collect(): GcReport {
    const { sb, checkpoint } = this.fs;
    const dirty = usage(this.fs).blocks.filter((segment) => segment.dirty > 0);
    this.needsRewrite ||= dirty.length > 0;
    return {
      collectedBlocks: dirty.length,
      movedBytes: dirty.length > 0 ? checkpoint.validBlocks * sb.blockSize : 0,
      freedBytes: sum(dirty, (segment) => segment.dirty),
    };
  }

  override scrub(): GcReport {
    const scrubber = new Scrubber(this.fs, this.files);
    this.sync();
    scrubber.clearLive(() => this.fs.trimCache());
    this.checkpoint();
    return { collectedBlocks: scrubber.clearedBlocks, movedBytes: 0, freedBytes: 0 };
  }

  override resize(size: NewSize): void {
    if (size !== this.oldSize) this.needsRewrite = true;
    this.newSize = size;
  }

  override close(): void {
    const { fs } = this;
    if (this.writtenFiles.size > 0) {
      const remaining = fs.nat.inodes().filter((ino) => this.writtenFiles.has(ino));
      for (const inode of eachInode(fs, remaining)) this.files.writeOutHoles(inode);
      this.checkpoint();
    }
    this.sync();
    if (!this.needsRewrite) return;
    // Where the image's length cannot follow, a smaller volume would gain nothing and might not get its room back.
    const leastSize = this.newSize === undefined && !this.options.resizable ? this.oldSize : 0;
    this.rewrite((planner) =>
      typeof this.newSize === 'number' ? planner.exactly(this.newSize) : planner.atLeast(leastSize),
    );
  }

  protected override checkpoint(useJournals?: boolean): void {
    super.checkpoint(useJournals);
    this.needsRewrite = true;
  }

  /** Before a file is given content up to `end`, sets it up as sload.f2fs would have. */
  private prepareFor(ino: number, end: number): void {
    const { fs } = this;
    const inode = fs.inode(ino);
    if (inode.get('size') === 0 && end > 0) {
      fs.markDirty(inode.node);
      if (inode.is('data')) this.compressLikeOthers(inode, end);
      // The blocks that compression saves are not kept for a later write.
      if (inode.clusterSize > 1) inode.mark('released', true);
    }
    if (inode.clusterSize > 1) this.writtenFiles.add(ino);
  }

  /**
   * For a file that is new, or was too small to be compressed. No directory has a setting to pass on, so it follows the
   * first compressed file.
   */
  private compressLikeOthers(inode: Inode, size: number): void {
    const { sb } = this.fs;
    if (!has(sb, 'compression') || !inode.hasExtra('compressFlags')) return;
    this.model ??= { compression: firstCompression(this.fs) };
    const { compression } = this.model;
    if (!compression || size < sb.blockSize * 2 ** compression.logClusterSize) return;
    inode.mark('data', false);
    setCompression(inode, compression);
  }
}
