// The path that an object had at some point in the log.

import type { ByteString } from '../../../base/names.js';
import { countWhile } from '../../../base/search.js';
import { isValidName } from '../../../vfs/posix/path.js';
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

  /** The last header before then, or else the next, which garbage collection may have moved there. */
  at(when: Entry): HeaderEntry | undefined {
    const count = countWhile(this.headers, ({ at }) => at <= when.at);
    const [before, after]: (Entry | undefined)[] = [this.headers[count - 1], this.headers[count]];
    if (before && isNaming(before) && (this.isOrdered || before.stretch === when.stretch)) return before;
    if (!this.isOrdered) return this.isConstant ? this.first : undefined;
    return after && isNaming(after) ? after : undefined;
  }
}

export class Paths {
  private readonly timeline: Timeline;
  private readonly directories = new Map<number, Names>();

  constructor(timeline: Timeline) {
    this.timeline = timeline;
  }

  of(id: number, own: HeaderEntry | undefined, when: Entry): ByteString {
    const trail = new Set<number>();
    let path = '';
    let header = own?.header;
    for (let object = id; object !== ID.root; ) {
      if (object === ID.lostFound) return `/${LOST_FOUND}${path}` as ByteString;
      if (!header || !isValidName(header.name) || trail.has(object) || trail.size > MAX_DEPTH)
        return `/${LOST_FOUND}/#${object}${path}` as ByteString;
      trail.add(object);
      path = `/${header.name}${path}`;
      object = header.parent;
      header = this.namesOf(object).at(when)?.header;
      if (header?.type !== OBJECT_TYPE.dir) header = undefined;
    }
    return path as ByteString;
  }

  private namesOf(id: number): Names {
    const { byId, isOrdered } = this.timeline;
    const names = this.directories.get(id) ?? new Names(byId.get(id) ?? [], isOrdered);
    this.directories.set(id, names);
    return names;
  }
}
