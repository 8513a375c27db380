import { sum } from '../../../base/numbers.js';
import type { Mounted } from '../read/mounted.js';
import type { Inode } from '../structures/inode.js';
import { Appender, type Change } from './appender.js';
import { Collector } from './collector.js';
import type { Log } from './log.js';
import { Space } from './space.js';

/** One node to write. */
export type Step = [inode: Inode, change: Change];

/** Makes room for the nodes of one operation and then appends them, so that no collection comes between them. */
export class Writer {
  readonly mounted: Mounted;
  readonly log: Log;
  readonly appender: Appender;
  readonly space: Space;

  constructor(mounted: Mounted, log: Log, resizable: boolean) {
    this.mounted = mounted;
    this.log = log;
    this.appender = new Appender(mounted, log);
    this.space = new Space(mounted, log, new Collector(mounted, log, this.appender), resizable);
  }

  append(...steps: Step[]): void {
    this.space.forWriting(this.lengthOf(steps));
    for (const step of steps) this.appender.append(...step);
  }

  /** For nodes that free space or mend something. */
  appendUsingReserve(...steps: Step[]): void {
    this.space.forDeleting(this.lengthOf(steps));
    for (const step of steps) this.appender.append(...step);
  }

  private lengthOf(steps: Step[]): number {
    return sum(steps, (step) => this.appender.lengthOf(...step));
  }
}
