// Edits a mounted image by appending pages to its log. The work is shared out, from top to bottom:
//
// - `names.ts` and `content.ts` decide which headers and chunks an operation writes, and in which order.
// - `gc/space.ts` makes room for them first, and calls on `gc/collector.ts` if it must.
// - `records.ts` encodes each one, and marks the copy that it replaces as dead.
// - `log.ts` programs the next page, and takes blocks from `pool.ts`.
//
// A header that only gets a new time or a larger size waits until the next sync, as it does in Yaffs.
import { copyOf } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import type {
  Editor,
  EditorOptions,
  GcReport,
  GcRequest,
  NameInDirectory,
  NewSize,
  RepairRequest,
} from '../../../vfs/contract/editor.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { type Attributes, type FileType, fullMode, type NewInode } from '../../../vfs/contract/inode.js';
import { pendingSteps } from '../check/check.js';
import { type CheckpointTarget, POINTER_BITS } from '../checkpoint/read.js';
import { encodeCheckpoint, requireCheckpointPossible, writeCheckpoint } from '../checkpoint/write.js';
import { FIRST_BLOCK, ID } from '../layout.js';
import type { MountedVolume } from '../read/mounted.js';
import { LOST_FOUND } from '../read/tree.js';
import { type Header, headerFor } from '../structures/header.js';
import type { YaffsObject } from '../structures/object.js';
import { keepsReserve, needsEraseSize, requireKnownBadBlocks } from './block-size.js';
import { ContentWriter } from './content.js';
import { Collector } from './gc/collector.js';
import { reserveShortage } from './gc/reserves.js';
import { scrub } from './gc/scrub.js';
import { Space } from './gc/space.js';
import type { Log } from './log.js';
import { NameWriter } from './names.js';
import { openLog } from './open.js';
import type { Pool } from './pool.js';
import { Records } from './records.js';
import { repair } from './recovery/repair.js';
import { replay } from './recovery/replay.js';
import { resize } from './resize.js';
import { revealBlockSize, showsBlockSize } from './reveal-block-size.js';
import { isToolImage, ToolImage } from './tool-image.js';
import type { Writer } from './writer.js';

const isLostFound = ({ directory, name }: NameInDirectory): boolean =>
  directory === ID.root && name === LOST_FOUND;

function builtInError(): FlashfsError {
  return new FlashfsError(
    'unsupported',
    "/lost+found is Yaffs's own directory, and cannot be removed, moved or replaced",
  );
}

export class YaffsEditor implements Editor, Writer {
  readonly volume: MountedVolume;
  readonly log: Log;
  readonly records: Records;
  readonly collector: Collector;
  readonly space: Space;
  readonly names: NameWriter;
  private readonly options: EditorOptions;
  private readonly pool: Pool;
  private readonly content: ContentWriter;
  /** Taken from the checkpoint that the image came with, if there was one. */
  private readonly checkpointTarget: CheckpointTarget;
  /** Only if the image is as an image tool writes it. */
  private readonly toolImage?: ToolImage;
  private readonly showedBlockSize: boolean;

  constructor(volume: MountedVolume, options: EditorOptions) {
    const { mounted } = volume;
    const { pointerBits = POINTER_BITS[0], firstBlock = FIRST_BLOCK } = mounted.checkpoint ?? {};
    this.checkpointTarget = { pointerBits, firstBlock };
    requireKnownBadBlocks(mounted);
    if (options.settings?.checkpoint && !mounted.geometry.knowsBlockSize)
      throw needsEraseSize('a checkpoint depends on the size of a block, which the image does not show');
    this.showedBlockSize = showsBlockSize(mounted);
    const hasToolForm = !options.isLive && isToolImage(mounted);
    // Such an image stays right for every block size, even if the user has given one.
    if (hasToolForm) mounted.geometry.knowsBlockSize = false;
    const { log, pool } = openLog(mounted, options);
    this.volume = volume;
    this.options = options;
    this.log = log;
    this.pool = pool;
    this.records = new Records(mounted, log);
    this.collector = new Collector(volume, log, pool, this.records);
    if (hasToolForm) this.toolImage = new ToolImage(mounted, log, this.records, this.collector);
    this.space = new Space(mounted, log, pool, this.collector);
    this.space.mayCompact = !options.isLive;
    this.space.policy = options.policy ?? this.space.policy;
    this.names = new NameWriter(mounted, this.records, this.space);
    this.content = new ContentWriter(mounted, this.records, this.space, this.collector);
    this.space.keepsReserve = !pool.growable && keepsReserve(mounted);
    if (options.settings?.checkpoint)
      requireCheckpointPossible(mounted.geometry, pool.growable ? 0 : mounted.blocks.length);
  }

  get collections(): number {
    return this.collector.collectedBlocks;
  }

  create(entry: NameInDirectory, inode: NewInode): number {
    const header = headerFor(inode, entry.directory, entry.name);
    let id: number = ID.lostFound;
    if (!isLostFound(entry)) id = this.names.create(header).id;
    else if (inode.type === 'dir') this.update(ID.lostFound, header);
    else throw builtInError();
    this.touch(entry);
    return id;
  }

  link(entry: NameInDirectory, ino: number): void {
    if (isLostFound(entry)) throw builtInError();
    this.names.link(entry, this.volume.object(ino));
    this.touch(entry);
  }

  remove(entry: NameInDirectory): void {
    const object = this.names.at(entry);
    // Without a header, lost+found is out of sight as soon as it is empty.
    if (!object && this.volume.object(ID.lostFound).headerChunk) throw builtInError();
    this.toolImage?.noteReplacement();
    if (object) this.names.remove(object);
    this.touch(entry);
  }

  rename(from: NameInDirectory, to: NameInDirectory): void {
    const object = this.names.at(from);
    if (!object || (isLostFound(to) && !this.names.at(to))) throw builtInError();
    this.names.requireHeadroom(object, to);
    this.toolImage?.noteReplacement();
    this.names.move(object, to);
    this.touch(from);
    this.touch(to);
  }

  write(ino: number, offset: number, bytes: Uint8Array): void {
    this.content.write(this.fileChangedFrom(ino, offset), offset, bytes, this.times());
  }

  truncate(ino: number, size: number): void {
    this.content.truncate(this.fileChangedFrom(ino, size), size, this.times());
  }

  setAttributes(ino: number, { mode, ...others }: Partial<Attributes>): void {
    const type = this.volume.object(ino).type as FileType;
    this.update(ino, {
      ctime: this.options.now(),
      ...others,
      ...(mode !== undefined && { mode: fullMode(type, mode) }),
    });
  }

  setXattr(ino: number, name: ByteString, value: Uint8Array): void {
    this.update(ino, { xattrs: new Map(this.volume.xattrs(ino)).set(name, copyOf(value)) });
  }

  removeXattr(ino: number, name: ByteString): void {
    this.update(ino, { xattrs: new Map([...this.volume.xattrs(ino)].filter(([each]) => each !== name)) });
  }

  fsync(ino: number): void {
    if (this.records.stale.has(this.volume.object(ino))) this.writeHeader(ino);
    this.space.retireFailing();
  }

  sync(): void {
    for (const { id } of this.records.stale) this.writeHeader(id);
    this.space.retireFailing();
  }

  replay(): void {
    if (pendingSteps(this.volume).length > 0) this.toolImage?.noteReplacement();
    replay(this);
  }

  collect(request: GcRequest): GcReport {
    this.sync();
    return this.space.collectOnDemand(request);
  }

  scrub(): GcReport {
    this.sync();
    return scrub(this, this.options.report);
  }

  resize(size: NewSize): void {
    this.sync();
    this.space.returnBorrowedPages();
    resize(this, this.pool, size, this.options.report);
  }

  repair(request: RepairRequest = {}): Finding[] {
    this.toolImage?.noteReplacement();
    return repair(this, request);
  }

  close(): void {
    const { log, pool, space, options } = this;
    const { mounted } = this.volume;
    this.sync();
    space.returnBorrowedPages();
    if (log.hasWritten) this.settleLog();
    space.retireFailing();
    if (options.settings?.checkpoint && !mounted.checkpoint) this.checkpoint();
    if (pool.growable && log.hasWritten) pool.keepUnpadded();
    // The edit has kept the reserve of an assumed block size, but a chip with larger blocks needs more.
    const mayFallShort = log.hasWritten && space.keepsReserve && !mounted.geometry.knowsBlockSize;
    const shortage = (mayFallShort || options.size !== undefined) && reserveShortage(mounted);
    if (shortage) options.report(shortage);
  }

  /** Leaves the log in the form that the image came in, and showing the same geometry. */
  private settleLog(): void {
    const { log, pool, space } = this;
    const { mounted } = this.volume;
    const hasToolForm = this.toolImage?.settle(space.keepsReserve, this.options.report);
    if (!hasToolForm && (this.records.hasUnsafeShrink || space.leavesNoErasedBlock())) {
      this.collector.compact();
      const message =
        'the change could not be appended in a way that is safe for every possible erase size, so all files are rewritten';
      this.options.report({
        code: 'image-rewritten',
        severity: 'note',
        message: `${message}; no history is kept`,
      });
    }
    // A partition can spare a block for this. Any other image only keeps showing what it showed before.
    const shouldShowBlockSize = space.isPartition() ? pool.count > 1 : this.showedBlockSize;
    if (shouldShowBlockSize) revealBlockSize(mounted, log, pool, this.records, false);
  }

  private checkpoint(): void {
    const { mounted } = this.volume;
    const pages = encodeCheckpoint(mounted, this.checkpointTarget).length;
    // This erases an older checkpoint, even one that Yaffs would not accept.
    this.log.beforeWrite?.();
    if (this.space.isPartition()) this.space.freeUp(Math.ceil(pages / mounted.geometry.pagesPerBlock) + 1);
    this.options.report(writeCheckpoint(mounted, this.pool, this.checkpointTarget));
  }

  private fileChangedFrom(ino: number, offset: number): YaffsObject {
    const file = this.volume.object(ino);
    this.toolImage?.noteChange(file);
    if (offset < file.header.size) this.toolImage?.noteReplacement();
    return file;
  }

  private update(id: number, changes: Partial<Header>): void {
    this.toolImage?.noteChange(this.volume.object(id));
    this.writeHeader(id, changes);
  }

  private writeHeader(id: number, changes: Partial<Header> = {}): void {
    this.space.reserve(1);
    this.records.header(this.volume.object(id), changes);
  }

  private times(): Pick<Header, 'mtime' | 'ctime'> {
    const time = this.options.now();
    return { mtime: time, ctime: time };
  }

  private touch({ directory }: NameInDirectory): void {
    const object: YaffsObject = this.volume.object(directory);
    if (directory === ID.lostFound && !object.headerChunk) return;
    object.header = { ...object.header, ...this.times() };
    this.records.stale.add(object);
  }
}
