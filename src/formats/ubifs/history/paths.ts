// The path that an inode had at some time. Sequence numbers order names and contents alike, so they serve as the clock.
import type { ByteString } from '../../../base/names.js';
import { countWhile } from '../../../base/search.js';
import { addTo } from '../../shared/groups.js';
import { LENGTH_LIMIT, type Link, pastPath } from '../../shared/history/paths.js';
import { KEY_TYPE, ROOT_INUM } from '../layout.js';
import type { OldEntry } from './node-table.js';

/** How many of a file's names are tried for one that still stood. */
const NAMES_TRIED = 16;

interface Name extends Link {
  sqnum: number;
  /** When it was deleted or given to another inode, as far as the flash tells. */
  until: number;
}

export class PastPaths {
  /** By inode number, oldest first. */
  private readonly names = new Map<number, Name[]>();

  /** `entries` are oldest first. */
  constructor(entries: Iterable<OldEntry>, nameOf: (entry: OldEntry) => ByteString) {
    const newest = new Map<number, Map<ByteString, Name>>();
    for (const entry of entries) {
      if (entry.key.type !== KEY_TYPE.dent) continue;
      const directory = newest.get(entry.key.inum) ?? new Map<ByteString, Name>();
      newest.set(entry.key.inum, directory);
      const previous = directory.get(entry.name);
      if (previous) previous.until = entry.sqnum;
      const name = { parent: entry.key.inum, name: nameOf(entry), sqnum: entry.sqnum, until: Infinity };
      directory.set(entry.name, name);
      if (entry.inum !== 0) addTo(this.names, entry.inum, name);
    }
  }

  pathAt(inum: number, sqnum: number): ByteString {
    const linkOf = (child: number): Link | undefined => this.nameAt(child, sqnum);
    return pastPath(inum, linkOf(inum), { root: ROOT_INUM, limit: LENGTH_LIMIT, linkOf });
  }

  /** The newest name that stood at that time, or else the nearest. */
  private nameAt(inum: number, sqnum: number): Name | undefined {
    const names = this.names.get(inum) ?? [];
    const begun = countWhile(names, (name) => name.sqnum < sqnum);
    const recent = names.slice(Math.max(0, begun - NAMES_TRIED), begun);
    return recent.findLast(({ until }) => until >= sqnum) ?? names[begun] ?? recent.at(-1);
  }
}
