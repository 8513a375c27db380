import { FlashfsError } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { hex, MIB } from '../../../base/numbers.js';
import type {
  EditorOptions,
  GcReport,
  GcRequest,
  NameInDirectory,
  NewSize,
} from '../../../vfs/contract/editor.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { type Attributes, fullMode, type NewInode } from '../../../vfs/contract/inode.js';
import { timesIn } from '../../../vfs/contract/times.js';
import { linkAcrossProjects } from '../../shared/projects.js';
import { CHECKPOINT_FLAG, LE, NODE_FLAG, SEGMENT } from '../layout.js';
import { quotaFiles } from '../read/quotas.js';
import { type Layout, LayoutPlanner } from '../resize/plan.js';
import { rewrite } from '../resize/rewrite.js';
import type { Entry } from '../structures/dentries.js';
import type { Inode } from '../structures/inode.js';
import { sizeOf, unknownFeatures } from '../structures/superblock.js';
import { findShown, requireKey, requireLinkable } from '../tree/encryption.js';
import type { Filesystem } from '../tree/filesystem.js';
import { unlink } from '../tree/links.js';
import { fullName, readXattrs, toStored, writeXattrs } from '../tree/xattr.js';
import { writeCheckpoint, writeDirty } from './checkpoint.js';
import { GarbageCollector } from './collector.js';
import type { EditContext, EditedVolume } from './context.js';
import { compressionOf } from './create.js';
import { FileWriter, requireChangeable } from './files.js';
import { Logs } from './logs.js';
import { createChild, linkChild, moveChild } from './names.js';
import { crossesProjects, moveToProject } from './projects.js';
import { updateQuotas } from './quota-files.js';
import { repair } from './repair.js';
import { Scrubber } from './scrub.js';

/** The most that is written, or kept dirty, between two checks of the free space. */
const STEP = { bytes: MIB, nodes: SEGMENT / 2 };

function whyUnwritable({ sb, checkpoint }: Filesystem, { size, isLive }: EditorOptions): string | undefined {
  if (unknownFeatures(sb) !== 0) return `it has the unknown feature bits ${hex(unknownFeatures(sb))}`;
  if (checkpoint.flags & CHECKPOINT_FLAG.disabled)
    return 'its checkpoints are disabled, as during an Android update';
  if (isLive && size !== undefined && size !== sizeOf(sb))
    return 'it cannot take another size while it is in use';
  return undefined;
}

function requireWritable(fs: Filesystem, options: EditorOptions): void {
  const reason = whyUnwritable(fs, options);
  if (reason)
    throw new FlashfsError(
      'unsupported',
      `this F2FS image cannot be changed, because ${reason}; build a new image from it with 'flashfs mkfs --like'`,
    );
}

/**
 * Changes a volume in a way that survives a power cut at any point.
 *
 * File data goes at once to blocks that the last checkpoint does not use. Nodes and directory blocks stay dirty in
 * memory. None of it counts until a checkpoint, or for one file an fsync, points at it. Every operation starts with
 * `begin`, which may collect garbage and write a checkpoint. That is safe there, as no change is half made.
 */
export class F2fsEditor implements EditContext {
  readonly volume: EditedVolume;
  readonly fs: Filesystem;
  readonly logs: Logs;
  readonly options: EditorOptions;
  protected readonly files: FileWriter;
  private readonly collector: GarbageCollector;
  /** The tree has changed since the last checkpoint. */
  private isChanged = false;
  /** Something has changed that an fsynced node cannot express. */
  private needsCheckpoint = false;
  /** The inodes that the last checkpoint does not have. */
  private readonly newInodes = new Set<number>();

  constructor(volume: EditedVolume, options: EditorOptions) {
    this.volume = volume;
    this.fs = volume.mounted.fs;
    requireWritable(this.fs, options);
    this.options = options;
    this.logs = new Logs(this.fs);
    this.files = new FileWriter(this.fs, this.logs);
    this.collector = new GarbageCollector(this.fs, this.logs, () => this.checkpoint());
  }

  get collections(): number {
    return this.collector.collectedSections;
  }

  create(at: NameInDirectory, source: NewInode): number {
    const parent = this.beginIn(at);
    const { ino } = createChild(this.fs, this.files, parent, at.name, source, compressionOf(parent));
    this.newInodes.add(ino);
    this.touch(parent);
    return ino;
  }

  link(at: NameInDirectory, ino: number): void {
    const parent = this.beginIn(at);
    const inode = this.fs.inode(ino);
    if (crossesProjects(this.fs, inode, parent)) throw linkAcrossProjects();
    requireLinkable(this.fs, parent, inode);
    linkChild(this.fs, parent, at.name, inode);
    this.touch(parent, true);
  }

  remove(at: NameInDirectory): void {
    const parent = this.beginIn(at);
    unlink(this.fs, parent, findShown(this.fs, parent, at.name) as Entry);
    this.touch(parent, true);
  }

  rename(from: NameInDirectory, to: NameInDirectory): void {
    const { fs } = this;
    const { ino } = findShown(fs, fs.inode(from.directory), from.name) as Entry;
    // As in Linux, a name leaves an encrypted directory without the key only by being removed.
    requireKey(fs, fs.inode(from.directory), 'change');
    requireLinkable(fs, fs.inode(to.directory), fs.inode(ino));
    if (crossesProjects(fs, fs.inode(ino), fs.inode(to.directory)))
      moveToProject(this, to, ino, () => this.move(from, to));
    else this.move(from, to);
  }

  private move(from: NameInDirectory, to: NameInDirectory): void {
    const source = this.beginIn(from);
    const target = this.fs.inode(to.directory);
    requireChangeable(this.fs, target);
    moveChild(this.fs, source, from.name, target, to.name);
    this.touch(source, true);
    this.touch(target, true);
  }

  write(ino: number, offset: number, bytes: Uint8Array): void {
    for (let done = 0; done < bytes.length; done += STEP.bytes) {
      const inode = this.begin(ino);
      requireChangeable(this.fs, inode);
      // A write past the end first clears the rest of the old last block.
      if (offset + done > inode.get('size')) this.files.truncate(inode, offset + done);
      this.touch(inode);
      this.files.write(inode, offset + done, bytes.subarray(done, done + STEP.bytes));
    }
  }

  truncate(ino: number, size: number): void {
    const inode = this.begin(ino);
    requireChangeable(this.fs, inode);
    const isShrinking = size < inode.get('size');
    this.files.truncate(inode, size);
    this.touch(inode, isShrinking);
  }

  setAttributes(ino: number, { mode, ...others }: Partial<Attributes>): void {
    const inode = this.begin(ino);
    inode.set({ ...others, ...timesIn({ ctime: this.options.now(), ...others }) });
    if (mode !== undefined) inode.set({ mode: fullMode(inode.type, mode) });
    this.fs.markDirty(inode.node);
  }

  setXattr(ino: number, name: ByteString, value: Uint8Array): void {
    this.replaceXattr(ino, name, value);
  }

  removeXattr(ino: number, name: ByteString): void {
    this.replaceXattr(ino, name);
  }

  /**
   * As Linux does, writes only the file's own nodes, marked for roll-forward. Where that is not enough, a
   * checkpoint.
   */
  fsync(ino: number): void {
    const { fs, logs } = this;
    const inode = fs.inode(ino);
    if (!this.canRollForward(inode)) {
      this.sync();
      return;
    }
    if (!this.isChanged) return;
    for (const node of [...fs.dirtyNodes.values()])
      if (node.ino === ino && !node.isInode && !node.isIndirect) logs.writeNode(node);
    // Recovery trusts all that precedes the marked node, so that must reach the disk first.
    fs.disk.flush();
    logs.writeNode(inode.node, NODE_FLAG.fsync | (this.newInodes.has(ino) ? NODE_FLAG.dentry : 0));
    fs.disk.flush();
    fs.disk.commit({ changesTree: true });
  }

  sync(): void {
    if (this.isChanged) this.checkpoint();
  }

  /**
   * Makes recovery permanent. The fsynced nodes and their data lie just ahead of the logs, so the logs move
   * away first. The size that the options ask for comes next, as it too must precede every change.
   */
  replay(): void {
    const { mounted } = this.volume;
    if (mounted.fsyncs.length > 0) for (const log of this.logs.active) this.logs.advance(log);
    if (mounted.fsyncs.length + mounted.orphans.length > 0) this.checkpoint();
    this.clearPendingRecovery();
    if (this.options.size !== undefined) this.resize(this.options.size);
  }

  resize(size: NewSize): void {
    if (size === sizeOf(this.fs.sb)) return;
    this.rewrite((planner) => (size === 'min' ? planner.atLeast(0) : planner.exactly(size)));
  }

  collect(request: GcRequest): GcReport {
    this.sync();
    return this.collector.collect(request);
  }

  scrub(): GcReport {
    const { fs } = this;
    const scrubber = new Scrubber(fs, this.files);
    this.sync();
    scrubber.clearLive(() => {
      this.balance();
      fs.trimCache();
    });
    // The older pack must not point at anything that is about to be cleared.
    this.checkpointBothPacks();
    scrubber.clearUnused();
    return { collectedBlocks: scrubber.clearedBlocks, movedBytes: 0, freedBytes: 0 };
  }

  repair(): Finding[] {
    const findings = repair(this);
    this.checkpointBothPacks();
    this.clearPendingRecovery();
    return findings;
  }

  close(): void {
    this.sync();
  }

  /** Writes the whole volume again, in the layout that `choose` gives. */
  protected rewrite(choose: (planner: LayoutPlanner) => Layout): void {
    const { fs } = this;
    // The result is marked as unmounted, which promises that its quota files are up to date.
    if (this.isChanged || !(fs.checkpoint.flags & CHECKPOINT_FLAG.unmounted)) this.checkpoint();
    rewrite(this.volume, fs, choose(new LayoutPlanner(fs, this.logs)), this.options.report);
  }

  /** Whether roll-forward could restore the file from its own nodes alone. */
  private canRollForward(inode: Inode): boolean {
    return (
      inode.type === 'file' &&
      inode.get('links') === 1 &&
      !inode.advises('lostParent') &&
      inode.clusterSize === 1 &&
      !this.needsCheckpoint &&
      !this.newInodes.has(inode.get('parent')) &&
      quotaFiles(this.fs.sb).length === 0
    );
  }

  private clearPendingRecovery(): void {
    this.volume.mounted.fsyncs = [];
    this.volume.mounted.orphans = [];
  }

  /**
   * Leaves no older state in either pack. It uses no journal, which would hide a damaged entry from all but
   * fsck.f2fs.
   */
  private checkpointBothPacks(): void {
    this.checkpoint(false);
    this.checkpoint(false);
  }

  protected checkpoint(useJournals = true): void {
    const { fs } = this;
    fs.enforcesSpace = false;
    updateQuotas(fs, this.files);
    fs.enforcesSpace = true;
    writeCheckpoint(fs, this.logs, useJournals);
    fs.disk.commit({ changesTree: this.isChanged });
    this.isChanged = false;
    this.needsCheckpoint = false;
    this.newInodes.clear();
  }

  /** Bounds what is dirty, and keeps the reserved sections free. */
  private balance(): void {
    const { fs, logs } = this;
    if (fs.dirtyNodes.size + fs.dirtyBlocks.size > STEP.nodes) {
      writeDirty(fs, logs);
      this.needsCheckpoint = true;
    }
    this.collector.keepReserve(this.options.policy);
  }

  /** Starts an operation on an inode. */
  private begin(ino: number): Inode {
    this.balance();
    this.fs.trimCache();
    this.isChanged = true;
    return this.fs.inode(ino);
  }

  private beginIn({ directory }: NameInDirectory): Inode {
    const parent = this.begin(directory);
    requireChangeable(this.fs, parent);
    return parent;
  }

  private touch(inode: Inode, needsCheckpoint = false): void {
    const time = this.options.now();
    inode.set({ mtime: time, ctime: time, mtimeNsec: 0, ctimeNsec: 0 });
    this.fs.markDirty(inode.node);
    this.needsCheckpoint ||= needsCheckpoint;
  }

  private replaceXattr(ino: number, name: ByteString, value?: Uint8Array): void {
    const inode = this.begin(ino);
    const others = readXattrs(this.fs, inode).filter((stored) => fullName(stored) !== name);
    writeXattrs(this.fs, inode, value ? [...others, toStored(name, value, LE)] : others);
    this.needsCheckpoint = true;
  }
}
