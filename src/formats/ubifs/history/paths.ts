// The path that an inode had at some time. Sequence numbers order names and contents alike, so they serve as the clock.
import { type ByteString, compareNames } from '../../../base/names.js';
import { countWhile } from '../../../base/search.js';
import { LENGTH_LIMIT, type Link, pastPath } from '../../shared/history/paths.js';
import { KEY_TYPE, ROOT_INUM } from '../layout.js';
import type { OldEntry } from './node-table.js';

/** How many of a file's names are tried for one that still stood. */
const NAMES_TRIED = 16;

interface Name extends Link {
  inum: number;
  /** Unlike `name`, not decrypted. */
  storedName: ByteString;
  sqnum: number;
  /** When it was deleted or given to another inode, if the flash tells. */
  until: number | undefined;
}

const byPlaceInTree = (a: Name, b: Name): number =>
  a.parent - b.parent || compareNames(a.storedName, b.storedName);

export class PastPaths {
  /** By inode number, and then oldest first. */
  private readonly names: Name[] = [];

  constructor(entries: Iterable<OldEntry>, nameOf: (entry: OldEntry) => ByteString) {
    const { names } = this;
    for (const entry of entries) {
      const { key, inum, name: storedName, sqnum } = entry;
      if (key.type === KEY_TYPE.dent)
        names.push({ parent: key.inum, name: nameOf(entry), inum, storedName, sqnum, until: undefined });
    }
    names.sort((a, b) => byPlaceInTree(a, b) || a.sqnum - b.sqnum);
    for (let index = 1; index < names.length; index++)
      if (byPlaceInTree(names[index - 1], names[index]) === 0) names[index - 1].until = names[index].sqnum;
    names.sort((a, b) => a.inum - b.inum || a.sqnum - b.sqnum);
  }

  pathAt(inum: number, sqnum: number): ByteString {
    const linkOf = (child: number): Link | undefined => this.nameAt(child, sqnum);
    return pastPath(inum, linkOf(inum), { root: ROOT_INUM, limit: LENGTH_LIMIT, linkOf });
  }

  /** The newest name that stood at that time, or else the nearest. */
  private nameAt(inum: number, sqnum: number): Name | undefined {
    // An entry for inode 0 is a deletion.
    if (inum === 0) return undefined;
    const { names } = this;
    const begun = countWhile(names, (name) => name.inum < inum || (name.inum === inum && name.sqnum < sqnum));
    const recent = names.slice(Math.max(0, begun - NAMES_TRIED), begun).filter((name) => name.inum === inum);
    const next = names[begun]?.inum === inum ? names[begun] : undefined;
    return recent.findLast(({ until = Infinity }) => until >= sqnum) ?? next ?? recent.at(-1);
  }
}
