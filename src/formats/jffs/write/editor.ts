import { FlashfsError } from '../../../base/errors.js';
import type {
  Editor,
  EditorOptions,
  GcReport,
  GcRequest,
  NameInDirectory,
  NewSize,
  RepairRequest,
} from '../../../vfs/contract/editor.js';
import type { Finding, Report } from '../../../vfs/contract/finding.js';
import { type Attributes, fullMode, type NewInode } from '../../../vfs/contract/inode.js';
import { requireOwnBlocks } from '../../shared/neighbours.js';
import type { Model } from '../read/model.js';
import type { MountedVolume } from '../read/mounted.js';
import { specialContent, stateOf } from '../structures/encode.js';
import { Inode } from '../structures/inode.js';
import { type Change, DELETION, overwrite } from './appender.js';
import { openLog } from './open.js';
import { repair } from './repair.js';
import { replay } from './replay.js';
import { resize } from './resize.js';
import { scrub } from './scrub.js';
import { type Step, Writer } from './writer.js';

function lacks(feature: string): FlashfsError {
  return new FlashfsError('unsupported', `JFFS has no ${feature}`);
}

/** Each change of a name is a single node, so a power cut leaves it either done or not begun. */
export class JffsEditor implements Editor {
  private readonly volume: MountedVolume;
  private readonly writer: Writer;
  private readonly model: Model;
  private readonly now: () => number;
  private readonly resizable: boolean;
  private readonly report: Report;
  /** From before anything was changed. */
  private readonly findings: Finding[];

  constructor(volume: MountedVolume, options: EditorOptions) {
    const { mounted } = volume;
    this.volume = volume;
    this.model = mounted.model;
    this.now = options.now;
    this.resizable = options.resizable;
    this.report = options.report;
    this.findings = volume.findings();
    this.writer = new Writer(mounted, openLog(mounted, this.findings, options), options.resizable);
  }

  get collections(): number {
    return this.writer.space.collectedBlocks;
  }

  create({ directory, name }: NameInDirectory, attributes: NewInode): number {
    const data = specialContent(attributes, this.volume.mounted.geometry.endian);
    const most = this.writer.appender.dataRoom(name);
    if (data.length > most) {
      const message = `the link target has ${data.length} bytes, but a node is only known to hold ${most} here`;
      throw new FlashfsError('limit', `${message}; see --erase-size`);
    }
    const inode = new Inode(this.model.highestIno + 1);
    this.writer.append([inode, { ...stateOf(attributes, directory), name, data }], this.touch(directory));
    return inode.ino;
  }

  link(): void {
    throw lacks('hard links');
  }

  remove(entry: NameInDirectory): void {
    this.writer.appendUsingReserve([this.inodeAt(entry) as Inode, DELETION], this.touch(entry.directory));
  }

  rename(from: NameInDirectory, to: NameInDirectory): void {
    const victim = this.inodeAt(to);
    const move = { pino: to.directory, name: to.name, victim: victim?.ino, ctime: this.now() };
    const steps: Step[] = [[this.inodeAt(from) as Inode, move]];
    if (victim) steps.push([victim, DELETION]);
    for (const directory of new Set([from.directory, to.directory])) steps.push(this.touch(directory));
    this.writer.append(...steps);
  }

  write(ino: number, offset: number, bytes: Uint8Array): void {
    const inode = this.model.inode(ino);
    const room = this.writer.appender.dataRoom(inode.name);
    for (let done = 0; done < bytes.length; done += room)
      this.writer.append(this.touch(ino, overwrite(inode, offset + done, bytes.subarray(done, done + room))));
  }

  truncate(ino: number, size: number): void {
    const inode = this.model.inode(ino);
    const step = this.touch(ino, this.writer.appender.resize(inode, size));
    if (size < inode.size) this.writer.appendUsingReserve(step);
    else this.writer.append(step);
  }

  setAttributes(ino: number, { mode, ...others }: Partial<Attributes>): void {
    const inode = this.model.inode(ino);
    const change = {
      ctime: this.now(),
      ...others,
      ...(mode !== undefined && { mode: fullMode(inode.type, mode) }),
    };
    this.writer.append([inode, change]);
  }

  setXattr(): void {
    throw lacks('xattrs');
  }

  removeXattr(): void {
    throw lacks('xattrs');
  }

  fsync(): void {
    this.sync();
  }

  sync(): void {
    // Nothing is buffered: each node is on flash when its call returns.
  }

  replay(): void {
    replay(this.writer);
  }

  collect({ blocks }: GcRequest): GcReport {
    return this.writer.space.collectOnDemand(blocks);
  }

  scrub(): GcReport {
    return scrub(this.writer, this.resizable);
  }

  resize(size: NewSize): void {
    resize(this.writer, size, this.report);
  }

  repair(request: RepairRequest = {}): Finding[] {
    requireOwnBlocks(this.findings, request);
    return repair({ volume: this.volume, editor: this, writer: this.writer, now: this.now }, this.findings);
  }

  close(): void {
    this.sync();
    this.writer.space.restoreSize();
  }

  private inodeAt({ directory, name }: NameInDirectory): Inode | undefined {
    return this.model.inode(directory).children.get(name);
  }

  private touch(ino: number, change: Change = {}): Step {
    const time = this.now();
    return [this.model.inode(ino), { ...change, mtime: time, ctime: time }];
  }
}
