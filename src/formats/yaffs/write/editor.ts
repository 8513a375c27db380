import { FlashfsError } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import type { Editor, EditorOptions, GcReport, GcRequest, Slot } from '../../../vfs/editor.js';
import type { Finding } from '../../../vfs/finding.js';
import { type Attributes, type FileType, fullMode, type NewInode } from '../../../vfs/inode.js';
import { checkpointObstacle, encodeCheckpoint, writeCheckpoint } from '../checkpoint/write.js';
import { type Header, headerFor } from '../header.js';
import { ID } from '../layout.js';
import type { YaffsObject } from '../object.js';
import { LOST_FOUND } from '../tree.js';
import type { YaffsVolume } from '../volume.js';
import { Collector } from './collector.js';
import { ContentWriter } from './content.js';
import type { Log } from './log.js';
import { NameWriter } from './names.js';
import { openLog } from './open.js';
import type { Pool } from './pool.js';
import { Records } from './records.js';
import { repair } from './repair.js';
import { replay } from './replay.js';
import { CHECKPOINT_SLACK } from './reserves.js';
import { revealBlockSize } from './reveal.js';
import { scrub } from './scrub.js';
import { Space } from './space.js';

const isLostFound = ({ directory, name }: Slot): boolean => directory === ID.root && name === LOST_FOUND;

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
  /** Of the checkpoint that the image came with, if it had one. */
  private readonly pointerBits?: number;

  constructor(volume: YaffsVolume, options: EditorOptions) {
    const { mounted } = volume;
    this.pointerBits = mounted.checkpoint?.pointerBits;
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
    if (this.pointerBits)
      this.space.checkpointBlocks = this.checkpointBlocks(this.pointerBits) - 1 + CHECKPOINT_SLACK;
  }

  get collections(): number {
    return this.collector.collectedBlocks;
  }

  create(slot: Slot, inode: NewInode): number {
    const header = headerFor(inode, slot.directory, slot.name);
    if (isLostFound(slot) && inode.type !== 'dir') throw builtInError();
    if (isLostFound(slot)) this.update(ID.lostFound, header);
    const id = isLostFound(slot) ? ID.lostFound : this.names.create(header).id;
    this.touch(slot);
    return id;
  }

  link(slot: Slot, ino: number): void {
    if (isLostFound(slot)) throw builtInError();
    this.names.link(slot, this.volume.object(ino));
    this.touch(slot);
  }

  remove(slot: Slot): void {
    const object = this.names.at(slot);
    // Without a header, lost+found is out of sight as soon as it is empty.
    if (!object && this.volume.object(ID.lostFound).headerChunk) throw builtInError();
    if (object) this.names.remove(object);
    this.touch(slot);
  }

  rename(from: Slot, to: Slot): void {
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
    this.update(ino, { xattrs: new Map(this.volume.xattrs(ino)).set(name, Buffer.from(value)) });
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

  repair(): Finding[] {
    return repair(this);
  }

  close(): void {
    const { mounted } = this.volume;
    const { blocks, shape } = mounted;
    this.sync();
    // Among blocks of one sequence number, Yaffs could erase a shrink header before what it cancels.
    if (this.log.hasWritten && !shape.knowsBlockSize && blocks.some(({ hasShrink }) => hasShrink))
      this.collector.compact();
    if (this.log.hasWritten && this.space.isPartition() && this.pool.count > 1)
      revealBlockSize(mounted, this.log, this.records, false);
    this.space.retireFailing();
    if (this.pointerBits && !mounted.checkpoint) this.checkpoint(this.pointerBits);
    if (this.pool.growable && this.log.hasWritten) this.pool.keepUnpadded();
  }

  private checkpointBlocks(pointerBits: number): number {
    const { mounted } = this.volume;
    return Math.ceil(encodeCheckpoint(mounted, pointerBits).length / mounted.shape.pagesPerBlock);
  }

  private checkpoint(pointerBits: number): void {
    const { mounted } = this.volume;
    let obstacle = checkpointObstacle(mounted.shape, mounted.blocks.length);
    if (!obstacle) this.space.freeUp(this.checkpointBlocks(pointerBits) + 1);
    if (!obstacle && !writeCheckpoint(mounted, this.pool, pointerBits)) obstacle = 'there is no room for it';
    const message = `the image has no checkpoint now, as ${obstacle}; Yaffs will scan it instead`;
    if (obstacle) this.options.report({ code: 'checkpoint-dropped', severity: 'warning', message });
  }

  private update(id: number, changes: Partial<Header>): void {
    this.space.reserve(1);
    this.records.header(this.volume.object(id), changes);
  }

  private times(): Pick<Header, 'mtime' | 'ctime'> {
    const time = this.options.now();
    return { mtime: time, ctime: time };
  }

  private touch({ directory }: Slot): void {
    const object: YaffsObject = this.volume.object(directory);
    if (directory === ID.lostFound && !object.headerChunk) return;
    object.header = { ...object.header, ...this.times() };
    this.records.stale.add(object);
  }
}
