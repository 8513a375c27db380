// The path that an object had at some point in the log.

import type { ByteString } from '../../../base/names.js';
import { countWhile } from '../../../base/search.js';
import { isValidName } from '../../../vfs/posix/path.js';
import { memoize } from '../../shared/history/memoize.js';
import { type Link, pastPath } from '../../shared/history/paths.js';
import { ID, MAX_DEPTH, OBJECT_TYPE } from '../layout.js';
import { LOST_FOUND } from '../read/tree.js';
import { type Entry, type HeaderEntry, isNaming, type Timeline } from './entry.js';

/** The names that one object has had. */
export class Names {
  private readonly headers: Entry[];
  private readonly isOrdered: boolean;
  private readonly isConstant: boolean;
  private readonly first?: HeaderEntry;

  constructor(entries: Entry[], isOrdered: boolean) {
    this.headers = entries.filter(({ header }) => header).sort((a, b) => a.at - b.at);
    this.isOrdered = isOrdered;
    const naming = this.headers.filter(isNaming);
    this.first = naming.at(0);
    this.isConstant = naming.every(
      ({ header }) => header.name === naming[0].header.name && header.parent === naming[0].header.parent,
    );
  }

  /** The last header before `when`. If that is lost, the next, which may be garbage collection's copy of it. */
  at(when: Entry): HeaderEntry | undefined {
    const count = countWhile(this.headers, ({ at }) => at <= when.at);
    const before: Entry | undefined = this.headers[count - 1];
    const after = this.headers.at(count);
    if (before && isNaming(before) && (this.isOrdered || before.stretch === when.stretch)) return before;
    if (!this.isOrdered) return this.isConstant ? this.first : undefined;
    return after && isNaming(after) ? after : undefined;
  }
}

const linkFrom = (header?: Link): Link | undefined =>
  header && isValidName(header.name) ? header : undefined;

/** Gives the path of the object that `own` names, in its directories as they were at `when`. */
export type PathFinder = (id: number, own: HeaderEntry | undefined, when: Entry) => ByteString;

export function pathFinder({ byId, isOrdered }: Timeline): PathFinder {
  const namesOf = memoize((id: number) => new Names(byId.get(id) ?? [], isOrdered));
  return (id, own, when) => {
    const linkOf = (directory: number): Link | undefined => {
      if (directory === ID.lostFound) return { parent: ID.root, name: LOST_FOUND as ByteString };
      const header = namesOf(directory).at(when)?.header;
      return header?.type === OBJECT_TYPE.dir ? linkFrom(header) : undefined;
    };
    return pastPath(id, linkFrom(own?.header), { root: ID.root, limit: { depth: MAX_DEPTH }, linkOf });
  };
}
