import { unlessCorrupt } from '../../../base/errors.js';
import { ExtentMap } from '../../../base/extent-map.js';
import type { Note } from '../../shared/problem.js';
import { has } from '../structures/features.js';
import type { Filesystem } from '../structures/filesystem.js';
import { groupsOf } from '../structures/group.js';
import { Inode } from '../structures/inode.js';
import { walkMap } from './map.js';

/** The blocks of the groups' tables and of the journal. Linux refuses a file that has one, and we report it. */
export class SystemZones {
  private readonly zones = new ExtentMap<string>();

  constructor(fs: Filesystem) {
    const add = (block: number, count: number, use: string): void => {
      if (count > 0 && block < fs.storedBlocks) this.zones.set(block, block + count, use);
    };
    unlessCorrupt(() => {
      for (const group of groupsOf(fs))
        for (const { block, count } of group.tables()) add(block, count, "a group's tables");
      if (!has(fs.sb, 'has_journal')) return;
      for (const item of walkMap(new Inode(fs, fs.sb.journalIno)))
        if (item.kind === 'data') add(item.block, item.count, 'the journal');
    });
  }

  verify(inode: Inode, note: Note): void {
    const { ino, size } = inode;
    for (const item of walkMap(inode, { start: 0, end: Math.ceil(size / inode.fs.sb.blockSize) })) {
      if (item.kind === 'fault') continue;
      const [zone] = this.zones.within(item.block, item.block + (item.kind === 'data' ? item.count : 1));
      if (!zone) continue;
      const message = `inode ${ino} has block ${zone.start}, which belongs to ${zone.value}`;
      note({ code: 'shared-block', message, ino, block: zone.start });
      return;
    }
  }
}
