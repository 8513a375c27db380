import { FlashfsError } from '../../../base/errors.js';
import { sum } from '../../../base/numbers.js';
import type {
  Editor,
  EditorOptions,
  GcReport,
  GcRequest,
  NameInDirectory,
  RepairRequest,
} from '../../../vfs/contract/editor.js';
import type { Finding } from '../../../vfs/contract/finding.js';
import { type Attributes, fullMode, type NewInode } from '../../../vfs/contract/inode.js';
import { requireOwnBlocks } from '../../shared/neighbours.js';
import type { Model } from '../read/model.js';
import { specialContent, stateOf } from '../structures/encode.js';
import { Inode } from '../structures/inode.js';
import type { JffsVolume } from '../volume.js';
import { Appender, type Change, DELETION, overwrite } from './appender.js';
import { Collector } from './collector.js';
import type { Log } from './log.js';
import { openLog } from './open.js';
import { repair } from './repair.js';
import { replay } from './replay.js';
import { Room } from './room.js';
import { scrub } from './scrub.js';

type Step = [inode: Inode, change: Change];

function lacks(feature: string): FlashfsError {
  return new FlashfsError('unsupported', `JFFS has no ${feature}`);
}

/** One node makes each change of a name, so a power cut leaves it done or not begun. */
export class JffsEditor implements Editor {
  readonly volume: JffsVolume;
  readonly log: Log;
  readonly room: Room;
  readonly appender: Appender;
  readonly now: () => number;
  private readonly model: Model;
  private readonly resizable: boolean;

  /** From before anything was changed. */
  private readonly findings: Finding[];

  constructor(volume: JffsVolume, options: EditorOptions) {
    const { mounted } = volume;
    this.volume = volume;
    this.model = mounted.model;
    this.now = options.now;
    this.resizable = options.resizable;
    this.findings = volume.findings();
    this.log = openLog(mounted, this.findings, options);
    this.appender = new Appender(mounted, this.log);
    this.room = new Room(
      mounted,
      this.log,
      new Collector(mounted, this.log, this.appender),
      options.resizable,
    );
  }

  get collections(): number {
    return this.room.collectedBlocks;
  }

  create({ directory, name }: NameInDirectory, attributes: NewInode): number {
    const data = specialContent(attributes, this.volume.mounted.shape.endian);
    const most = this.appender.dataRoom(name);
    if (data.length > most) {
      const message = `the link target has ${data.length} bytes, but a node is only known to hold ${most} here`;
      throw new FlashfsError('limit', `${message}; see --erase-size`);
    }
    const inode = new Inode(this.model.highestIno + 1);
    this.grow([inode, { ...stateOf(attributes, directory), name, data }], this.touch(directory));
    return inode.ino;
  }

  link(): void {
    throw lacks('hard links');
  }

  remove(slot: NameInDirectory): void {
    this.shrink([this.entry(slot) as Inode, DELETION], this.touch(slot.directory));
  }

  rename(from: NameInDirectory, to: NameInDirectory): void {
    const victim = this.entry(to);
    const move = { pino: to.directory, name: to.name, victim: victim?.ino, ctime: this.now() };
    const steps: Step[] = [[this.entry(from) as Inode, move]];
    if (victim) steps.push([victim, DELETION]);
    for (const directory of new Set([from.directory, to.directory])) steps.push(this.touch(directory));
    this.grow(...steps);
  }

  write(ino: number, offset: number, bytes: Uint8Array): void {
    const inode = this.model.inode(ino);
    const room = this.appender.dataRoom(inode.name);
    for (let done = 0; done < bytes.length; done += room)
      this.grow(this.touch(ino, overwrite(inode, offset + done, bytes.subarray(done, done + room))));
  }

  truncate(ino: number, size: number): void {
    const inode = this.model.inode(ino);
    const step = this.touch(ino, this.appender.resize(inode, size));
    if (size < inode.size) this.shrink(step);
    else this.grow(step);
  }

  setAttributes(ino: number, { mode, ...others }: Partial<Attributes>): void {
    const inode = this.model.inode(ino);
    const change = {
      ctime: this.now(),
      ...others,
      ...(mode !== undefined && { mode: fullMode(inode.type, mode) }),
    };
    this.grow([inode, change]);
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
    replay(this);
  }

  collect({ blocks }: GcRequest): GcReport {
    return this.room.collectOnDemand(blocks);
  }

  scrub(): GcReport {
    return scrub(this.volume.mounted, this.log, this.appender, this.resizable);
  }

  repair(request: RepairRequest = {}): Finding[] {
    requireOwnBlocks(this.findings, request);
    return repair(this, this.findings);
  }

  close(): void {
    this.sync();
    this.room.restoreSize();
  }

  /** Appends what frees space or mends something, and so may use the reserve. */
  shrink(...steps: Step[]): void {
    this.room.forDeleting(this.lengthOf(steps));
    for (const step of steps) this.appender.append(...step);
  }

  private grow(...steps: Step[]): void {
    this.room.forWriting(this.lengthOf(steps));
    for (const step of steps) this.appender.append(...step);
  }

  private lengthOf(steps: Step[]): number {
    return sum(steps, (step) => this.appender.lengthOf(...step));
  }

  private entry({ directory, name }: NameInDirectory): Inode | undefined {
    return this.model.inode(directory).children.get(name);
  }

  private touch(ino: number, change: Change = {}): Step {
    const time = this.now();
    return [this.model.inode(ino), { ...change, mtime: time, ctime: time }];
  }
}
