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
import { type Attributes, fullMode, type NewInode } from '../../../vfs/contract/inode.js';
import { featuresOf } from '../inspect/features.js';
import type { Model } from '../read/model.js';
import type { MountedVolume } from '../read/mounted-volume.js';
import { COMPRESSOR_NAMES, compressorFor } from '../structures/compression.js';
import { dtypeOf, holePayload, NO_PAYLOAD, specialPayload, stateOf } from '../structures/encode.js';
import type { Inode } from '../structures/inode.js';
import type { DirentNode, InodeState } from '../structures/nodes.js';
import { toStored } from '../structures/xattr.js';
import { Appender } from './appender.js';
import { padUpToEndMarker } from './end-marker.js';
import { Collector } from './gc/collector.js';
import { Mover } from './gc/mover.js';
import { allowsMarks, ObsoleteMarker } from './gc/obsolete.js';
import { Scrubber } from './gc/scrub.js';
import { Space } from './gc/space.js';
import { blocksWithStaleNodes } from './gc/stale.js';
import type { Log } from './log.js';
import { openLog } from './open.js';
import { keepPageSizeDetectable } from './page-size.js';
import type { Pool } from './pool.js';
import { repair } from './recovery/repair.js';
import { replay } from './recovery/replay.js';
import { resize } from './resize.js';
import { XattrWriter } from './xattrs.js';

/** Collecting a block moves nodes, which can leave others stale in turn. */
const MAX_STALE_PASSES = 8;

/**
 * Changes a JFFS2 file system by appending nodes to the log, as Linux does.
 *
 * A node counts only once it is whole, so the order of the nodes is all that protects against a power cut. After each
 * one the tree is sound: an inode comes before its first name, a new name before the deletion of the old one, and a
 * file's size grows with its data. Nodes are marked obsolete only after what replaces them is on flash.
 */
export class Jffs2Editor implements Editor {
  readonly volume: MountedVolume;
  readonly space: Space;
  /** For nodes that make the file system larger. It stops at the free blocks that Linux keeps in reserve. */
  readonly writer: Appender;
  /** For nodes that delete or repair something. It may use the reserve. */
  readonly deleter: Appender;
  private readonly model: Model;
  private readonly options: EditorOptions;
  private readonly log: Log;
  private readonly pool: Pool;
  private readonly xattrs: XattrWriter;
  private readonly scrubber: Scrubber;
  private readonly obsoleteMarker?: ObsoleteMarker;
  /** How many programs and erases the chip had seen before the first change. */
  private readonly operationsBefore: number;
  private readonly sizeBefore: number;

  constructor(volume: MountedVolume, options: EditorOptions) {
    const { mounted, reader } = volume;
    const kernel = featuresOf(mounted.model);
    const { log, pool } = openLog(mounted, kernel, volume.findings(), options);
    const compress = compressorFor(
      kernel.compression.filter((name) => COMPRESSOR_NAMES.includes(name)),
      options.zlib,
    );
    const mover = new Mover(mounted.model, log, reader, new Appender(mounted, log, compress, log.makeRoom));
    reader.readThrough(log);
    this.volume = volume;
    this.model = mounted.model;
    this.options = options;
    this.log = log;
    this.pool = pool;
    this.space = new Space(mounted, log, pool, new Collector(mounted, log, pool, mover, reader));
    if (options.isLive) this.space.forbidCompacting();
    this.sizeBefore = mounted.flash.storedSize;
    this.operationsBefore = mounted.flash.operations;
    this.space.policy = options.policy ?? this.space.policy;
    this.writer = new Appender(mounted, log, compress, this.space.forWriting);
    this.deleter = new Appender(mounted, log, compress, this.space.forDeleting);
    this.xattrs = new XattrWriter(this.model, this.writer, this.deleter, kernel.xattrs, options.report);
    this.scrubber = new Scrubber(mounted, log, pool, reader, compress);
    if (allowsMarks(mounted.geometry, kernel)) this.obsoleteMarker = new ObsoleteMarker(mounted);
  }

  /** Never 0, which in a directory entry means that it has no time. */
  now(): number {
    return Math.max(1, this.options.now());
  }

  get collections(): number {
    return this.space.collector.collectedBlocks;
  }

  create(place: NameInDirectory, attributes: NewInode): number {
    const inode = this.model.inode(this.model.highestIno + 1);
    inode.alive = true;
    try {
      this.writer.inode(
        inode,
        stateOf(attributes),
        specialPayload(attributes, this.volume.mounted.geometry.endian),
      );
      this.link(place, inode.ino);
    } finally {
      if (inode.links === 0) this.model.setAlive(inode, false);
    }
    return inode.ino;
  }

  link(place: NameInDirectory, ino: number): void {
    this.setName(place, this.model.inode(ino), this.writer);
  }

  remove(place: NameInDirectory): void {
    this.setName(place, undefined, this.deleter);
  }

  /** The new name comes first, so a power cut leaves both names and never neither. */
  rename(from: NameInDirectory, to: NameInDirectory): void {
    const source = this.model.inode(from.directory);
    const moved = this.model.inode((this.model.entry(source, from.name) as DirentNode).ino);
    // The higher version tells which is the new name, even across directories.
    this.setName(to, moved, this.writer, { afterVersion: source.version });
    this.remove(from);
  }

  /**
   * Points a name at an inode, or deletes it, and updates the link counts of that inode and of the one it replaces.
   * The entry's version will be above `afterVersion`, and `mctime` becomes the directory's time.
   */
  setName(
    { directory: pino, name }: NameInDirectory,
    inode: Inode | undefined,
    appender: Appender,
    { afterVersion = 0, mctime = this.now() }: { afterVersion?: number; mctime?: number } = {},
  ): void {
    const { model } = this;
    const directory = model.inode(pino);
    const displaced = model.entry(directory, name);
    const previous = directory.entries?.get(name)?.at(-1);
    const target = inode ? { ino: inode.ino, dtype: dtypeOf(inode.type) } : { ino: 0, dtype: 0 };
    appender.entry(directory, { name, ...target, mctime }, afterVersion);
    if (previous) model.strayEntries.delete(previous);
    if (inode) this.changeLinkCount(directory, inode, 1);
    if (displaced) this.changeLinkCount(directory, model.inode(displaced.ino), -1);
    this.obsoleteMarker?.markDead();
  }

  write(ino: number, offset: number, bytes: Uint8Array): void {
    const inode = this.model.inode(ino);
    if (offset > inode.state.isize) this.truncate(ino, offset);
    this.writer.data(inode, offset, bytes, this.changedTimes());
    this.obsoleteMarker?.markDead();
  }

  truncate(ino: number, size: number): void {
    const inode = this.model.inode(ino);
    const old = inode.state.isize;
    // Growing must cover the new range, or bytes that were cut off earlier would return.
    if (size > old) this.writer.inode(inode, this.changedTimes(), holePayload(size - old), old);
    else this.deleter.inode(inode, { ...this.changedTimes(), isize: size }, NO_PAYLOAD);
    this.obsoleteMarker?.markDead();
  }

  setAttributes(ino: number, { mode, ...others }: Partial<Attributes>): void {
    const inode = this.model.inode(ino);
    const changes = {
      ctime: this.now(),
      ...others,
      ...(mode !== undefined && { mode: fullMode(inode.type, mode) }),
    };
    this.writer.inode(inode, changes, this.volume.reader.repeatedPayload(inode));
    this.obsoleteMarker?.markDead();
  }

  setXattr(ino: number, name: ByteString, value: Uint8Array): void {
    this.xattrs.set(this.model.inode(ino), toStored(name, value, this.volume.mounted.geometry.endian));
    this.obsoleteMarker?.markDead();
  }

  removeXattr(ino: number, name: ByteString): void {
    this.xattrs.remove(this.model.inode(ino), name);
    this.obsoleteMarker?.markDead();
  }

  fsync(): void {
    this.sync();
  }

  sync(): void {
    this.log.flush();
    this.space.retireFailing();
  }

  replay(): void {
    replay(this);
  }

  collect(request: GcRequest): GcReport {
    return this.space.collectOnDemand(request);
  }

  scrub(): GcReport {
    if (this.options.isLive)
      throw new FlashfsError(
        'unsupported',
        'scrubbing JFFS2 holds the tree in memory, so a power cut would lose it',
      );
    this.sync();
    return this.scrubber.run();
  }

  resize(size: NewSize): void {
    const { log, pool, space, volume, options } = this;
    this.sync();
    resize({ mounted: volume.mounted, log, pool, collector: space.collector }, size, options.report);
  }

  repair(request: RepairRequest = {}): Finding[] {
    return repair(this, request);
  }

  close(): void {
    const { flash, geometry } = this.volume.mounted;
    this.sync();
    if (flash.operations > this.operationsBefore) {
      this.clearStaleNodes();
      this.sync();
      keepPageSizeDetectable(this.volume.mounted, this.log, this.pool);
    }
    if (!this.pool.growable) return;
    if (geometry.endMarker) padUpToEndMarker(flash, geometry, this.sizeBefore);
    else this.pool.keepUnpadded();
  }

  /** Leaves no dead node that a driver could take for a live one: marks it, or else has its block erased. */
  private clearStaleNodes(): void {
    this.obsoleteMarker?.markAllDead();
    // OOB bytes prove NAND, where every driver expects dead nodes without a mark.
    if (this.volume.mounted.geometry.nand?.oobSize) return;
    for (let pass = 0; pass < MAX_STALE_PASSES; pass++) {
      const stale = blocksWithStaleNodes(this.model);
      if (stale.length === 0) break;
      this.space.erase(stale);
      this.obsoleteMarker?.markDead();
    }
    this.sync();
  }

  private changedTimes(): Partial<InodeState> {
    const time = this.now();
    return { mtime: time, ctime: time };
  }

  private changeLinkCount(directory: Inode, inode: Inode, change: number): void {
    inode.links += change;
    if (inode.type === 'dir') directory.subdirectories += change;
    if (inode.links === 0) this.model.setAlive(inode, false);
  }
}
