import { copyOf } from '../../../base/bytes.js';
import { FlashfsError } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { MIB, sum } from '../../../base/numbers.js';
import type {
  Editor,
  EditorOptions,
  GcReport,
  GcRequest,
  NameInDirectory,
  RepairRequest,
} from '../../../vfs/contract/editor.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { type Attributes, type FileType, fullMode, type NewInode } from '../../../vfs/contract/inode.js';
import { type CheckpointTarget, POINTER_BITS } from '../checkpoint/read.js';
import { encodeCheckpoint, requireCheckpointPossible, writeCheckpoint } from '../checkpoint/write.js';
import { FIRST_BLOCK, ID, PAGES_TO_DETECT } from '../layout.js';
import { LOST_FOUND } from '../read/tree.js';
import { type Header, headerFor } from '../structures/header.js';
import type { YaffsObject } from '../structures/object.js';
import type { YaffsVolume } from '../volume.js';
import { Collector } from './collector.js';
import { ContentWriter } from './content.js';
import { keepsReserve, needsEraseSize, requireKnownBadBlocks } from './geometry.js';
import type { Log } from './log.js';
import { NameWriter } from './names.js';
import { openLog } from './open.js';
import type { Pool } from './pool.js';
import { Records } from './records.js';
import { repair } from './repair.js';
import { replay } from './replay.js';
import { reserveFor, reserveShortage } from './reserves.js';
import { revealBlockSize, showsBlockSize } from './reveal.js';
import { scrub } from './scrub.js';
import { Space } from './space.js';
import { holePages, isToolImage } from './tool-image.js';

/** The most zeros that are written out to keep a tool's image free of holes. */
const HOLE_LIMIT = 256 * MIB;

const isLostFound = ({ directory, name }: NameInDirectory): boolean =>
  directory === ID.root && name === LOST_FOUND;

function builtInError(): FlashfsError {
  return new FlashfsError(
    'unsupported',
    "/lost+found is Yaffs's own directory, and cannot be removed, moved or replaced",
  );
}

export class YaffsEditor implements Editor {
  readonly volume: YaffsVolume;
  readonly log: Log;
  readonly records: Records;
  readonly collector: Collector;
  readonly space: Space;
  readonly names: NameWriter;
  private readonly options: EditorOptions;
  private readonly pool: Pool;
  private readonly content: ContentWriter;
  /** As the checkpoint that the image came with has it, if there was one. */
  private readonly checkpointTarget: CheckpointTarget;
  /** The image is as an image tool writes it, and is to stay so. */
  private readonly keepsToolForm: boolean;
  private readonly showedBlockSize: boolean;

  constructor(volume: YaffsVolume, options: EditorOptions) {
    const { mounted } = volume;
    const { pointerBits = POINTER_BITS[0], firstBlock = FIRST_BLOCK } = mounted.checkpoint ?? {};
    this.checkpointTarget = { pointerBits, firstBlock };
    requireKnownBadBlocks(mounted);
    if (options.settings?.checkpoint && !mounted.shape.knowsBlockSize)
      throw needsEraseSize('a checkpoint depends on the size of a block, which the image does not show');
    this.showedBlockSize = showsBlockSize(mounted);
    this.keepsToolForm = !options.isLive && isToolImage(mounted);
    // Such an image keeps its one sequence number, even if the user has given the block size.
    if (this.keepsToolForm) mounted.shape.knowsBlockSize = false;
    const { log, pool } = openLog(mounted, options);
    this.volume = volume;
    this.options = options;
    this.log = log;
    this.pool = pool;
    this.records = new Records(mounted, log);
    this.collector = new Collector(volume, log, pool, this.records);
    this.space = new Space(mounted, log, pool, this.collector);
    this.space.mayCompact = !options.isLive;
    this.space.policy = options.policy ?? this.space.policy;
    this.names = new NameWriter(mounted, this.records, this.space);
    this.content = new ContentWriter(mounted, this.records, this.space, this.collector);
    this.space.keepsReserve = !pool.growable && keepsReserve(mounted);
    if (options.settings?.checkpoint)
      requireCheckpointPossible(mounted.shape, pool.growable ? 0 : mounted.blocks.length);
  }

  get collections(): number {
    return this.collector.collectedBlocks;
  }

  create(slot: NameInDirectory, inode: NewInode): number {
    const header = headerFor(inode, slot.directory, slot.name);
    if (isLostFound(slot) && inode.type !== 'dir') throw builtInError();
    if (isLostFound(slot)) this.update(ID.lostFound, header);
    const id = isLostFound(slot) ? ID.lostFound : this.names.create(header).id;
    this.touch(slot);
    return id;
  }

  link(slot: NameInDirectory, ino: number): void {
    if (isLostFound(slot)) throw builtInError();
    this.names.link(slot, this.volume.object(ino));
    this.touch(slot);
  }

  remove(slot: NameInDirectory): void {
    const object = this.names.at(slot);
    // Without a header, lost+found is out of sight as soon as it is empty.
    if (!object && this.volume.object(ID.lostFound).headerChunk) throw builtInError();
    if (object) this.names.remove(object);
    this.touch(slot);
  }

  rename(from: NameInDirectory, to: NameInDirectory): void {
    const object = this.names.at(from);
    if (!object || (isLostFound(to) && !this.names.at(to))) throw builtInError();
    this.names.requireHeadroom(object, to);
    this.names.move(object, to);
    this.touch(from);
    this.touch(to);
  }

  write(ino: number, offset: number, bytes: Uint8Array): void {
    this.content.write(this.volume.object(ino), offset, bytes, this.times());
  }

  truncate(ino: number, size: number): void {
    this.content.truncate(this.volume.object(ino), size, this.times());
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
    if (this.records.stale.has(this.volume.object(ino))) this.update(ino, {});
    this.space.retireFailing();
  }

  sync(): void {
    for (const { id } of this.records.stale) this.update(id, {});
    this.space.retireFailing();
  }

  replay(): void {
    replay(this);
  }

  collect(request: GcRequest): GcReport {
    this.sync();
    return this.space.collectOnDemand(request);
  }

  scrub(): GcReport {
    return scrub(this, this.options.report);
  }

  repair(request: RepairRequest = {}): Finding[] {
    return repair(this, request);
  }

  close(): void {
    const { log, pool, space, options } = this;
    const { mounted } = this.volume;
    this.sync();
    if (log.hasWritten) this.settleLog();
    space.retireFailing();
    if (options.settings?.checkpoint && !mounted.checkpoint) this.checkpoint();
    if (pool.growable && log.hasWritten) pool.keepUnpadded();
    // The edit has kept the reserve of an assumed block size, but a chip with larger blocks needs more.
    const mayFallShort = log.hasWritten && space.keepsReserve && !mounted.shape.knowsBlockSize;
    const shortage = (mayFallShort || options.size !== undefined) && reserveShortage(mounted);
    if (shortage) options.report(shortage);
  }

  /** Leaves the log in the form that the image came in, and showing the same geometry. */
  private settleLog(): void {
    const { log, pool, space } = this;
    const { mounted } = this.volume;
    if (this.keepsToolForm) this.restoreToolForm();
    // Among blocks of one sequence number, Yaffs could erase a shrink header before what it cancels.
    else if (!mounted.shape.knowsBlockSize && mounted.blocks.some(({ hasShrink }) => hasShrink))
      this.collector.compact();
    if (space.isPartition() ? pool.count > 1 : this.showedBlockSize)
      revealBlockSize(mounted, log, pool, this.records, false);
  }

  private restoreToolForm(): void {
    const { mounted } = this.volume;
    const holes = holePages(mounted);
    const reserve = this.space.keepsReserve ? reserveFor(mounted) * this.log.usablePages : 0;
    const room = this.collector.capacity() - reserve - sum(mounted.blocks, (block) => block.livePages);
    const fillsHoles = holes === 0 || (holes < room && holes * mounted.chip.chunkSize <= HOLE_LIMIT);
    this.collector.compact({ fillsHoles });
    while (this.log.nextPage < PAGES_TO_DETECT && this.log.room > 0)
      this.records.header(this.volume.object(ID.root), {}, { asTool: true });
    if (fillsHoles) return;
    this.options.report({
      code: 'holes-kept',
      severity: 'warning',
      message:
        "a file's holes are too large to write out as zeros; Yaffs reads the image, but unyaffs cannot",
    });
  }

  private checkpoint(): void {
    const { mounted } = this.volume;
    const pages = encodeCheckpoint(mounted, this.checkpointTarget).length;
    // One that Yaffs would not accept may still be there.
    this.log.beforeWrite?.();
    if (this.space.isPartition()) this.space.freeUp(Math.ceil(pages / mounted.shape.pagesPerBlock) + 1);
    this.options.report(writeCheckpoint(mounted, this.pool, this.checkpointTarget));
  }

  private update(id: number, changes: Partial<Header>): void {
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
