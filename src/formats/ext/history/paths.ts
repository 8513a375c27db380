// The names that inodes had, from the copies of directory blocks.
import { unlessCorrupt } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { countWhile } from '../../../base/search.js';
import type { Volume } from '../../../vfs/contract/volume.js';
import { isValidName, standInName } from '../../../vfs/posix/path.js';
import { walkVolume } from '../../../vfs/tree/walk.js';
import { INO } from '../layout.js';
import { entriesOf } from '../read/directory.js';
import { type Dirent, direntsIn, isDot } from '../structures/dirents.js';
import type { Inode } from '../structures/inode.js';
import type { InodeStates } from './states.js';

interface Sighting {
  moment: number;
  parent: number;
  name: ByteString;
}

const DEEPEST = 512;

export class PastPaths {
  private readonly states: InodeStates;
  /** By inode, oldest first. */
  private readonly sightings = new Map<number, Sighting[]>();
  private readonly seen = new Set<string>();

  /** `volume` shows the moment `shown`. */
  constructor(states: InodeStates, volume: Volume, shown: number) {
    this.states = states;
    for (const [ino, list] of states.byIno) {
      for (const { first, last, isLinked } of list)
        if (isLinked) unlessCorrupt(() => this.readDirectory(states.inodeAt(ino, first), first, last));
    }
    for (const { stat, parent, name } of walkVolume(volume))
      this.add(stat.ino, { moment: shown, parent, name });
    for (const list of this.sightings.values()) list.sort((a, b) => a.moment - b.moment);
  }

  pathAt(file: number, moment: number): ByteString {
    const visited = new Set<number>();
    let ino = file;
    let below = '';
    while (ino !== INO.root) {
      const sighting = this.nameAt(ino, moment);
      if (!sighting || visited.has(ino) || visited.size > DEEPEST)
        return `/lost+found/#${ino}${below}` as ByteString;
      visited.add(ino);
      [ino, below] = [sighting.parent, `/${sighting.name}${below}`];
    }
    return below as ByteString;
  }

  /** The last name known by then, or else the first after; never one of another file with this number. */
  private nameAt(ino: number, moment: number): Sighting | undefined {
    const states = this.states.byIno.get(ino) ?? [];
    const own = states[Math.max(0, countWhile(states, ({ first }) => first <= moment) - 1)];
    const isOwn = (sighting: Sighting | undefined): boolean =>
      sighting !== undefined &&
      states[Math.max(0, countWhile(states, ({ first }) => first <= sighting.moment) - 1)]?.generation ===
        own?.generation;
    const list = this.sightings.get(ino) ?? [];
    const known = countWhile(list, (sighting) => sighting.moment <= moment);
    return [list[known - 1], list[known]].find(isOwn);
  }

  private readDirectory(directory: Inode, first: number, last: number): void {
    const { timeline } = this.states;
    if (directory.type !== 'dir') return;
    const note = (entries: Iterable<Dirent>, moment: number): void => {
      for (const { ino, name } of entries) {
        const shown = directory.is('encrypted') && !isDot(name) ? standInName(name) : name;
        if (isValidName(shown)) this.add(ino, { moment, parent: directory.ino, name: shown });
      }
    };
    if (!directory.hasBlocks) note([...entriesOf(directory, () => undefined)], first);
    for (const item of this.states.mapOf(directory)) {
      if (item.kind !== 'data') continue;
      for (let block = item.block; block < item.block + item.count; block++) {
        const later = timeline.eventsAfter(block, first).filter(({ moment }) => moment <= last);
        for (const moment of [first, ...later.map((event) => event.moment)]) {
          const key = `${block} ${timeline.copyAt(block, moment)?.moment}`;
          const bytes = this.seen.has(key) ? undefined : timeline.metadataAt(block, moment);
          if (!bytes) continue;
          this.seen.add(key);
          unlessCorrupt(() => note([...direntsIn(bytes)], moment));
        }
      }
    }
  }

  private add(ino: number, sighting: Sighting): void {
    if (!this.sightings.has(ino)) this.sightings.set(ino, []);
    this.sightings.get(ino)?.push(sighting);
  }
}
