// The names that inodes had, from the copies of directory blocks.

import { unlessCorrupt } from '../../../base/errors.js';
import type { ByteString } from '../../../base/names.js';
import { countWhile } from '../../../base/search.js';
import type { Volume } from '../../../vfs/contract/volume.js';
import { isValidName } from '../../../vfs/posix/path.js';
import { walkVolume } from '../../../vfs/tree/walk.js';
import type { Keyring } from '../../shared/fscrypt/keyring.js';
import { looksLikeName } from '../../shared/fscrypt/v1-trial.js';
import { addTo } from '../../shared/groups.js';
import { DEPTH_LIMIT, type Link, pastPath } from '../../shared/history/paths.js';
import { INO } from '../layout.js';
import { entriesOf } from '../read/directory.js';
import { contextOf, shownName } from '../read/encryption.js';
import { type Dirent, direntsIn, isDot, storesHashes } from '../structures/dirents.js';
import type { Inode } from '../structures/inode.js';
import type { InodeStates } from './states.js';

/** A directory entry, and a step at which it existed. */
interface SeenLink extends Link {
  step: number;
}

export class PastPaths {
  private readonly states: InodeStates;
  private readonly keyring: Keyring;
  /** By inode, oldest first. */
  private readonly links = new Map<number, SeenLink[]>();
  private readonly seen = new Set<string>();

  /** `volume` is the file system at `mountedStep`. */
  constructor(states: InodeStates, volume: Volume & { keyring: Keyring }, mountedStep: number) {
    this.states = states;
    this.keyring = volume.keyring;
    for (const [ino, list] of states.byIno) {
      for (const { first, last, isLinked } of list)
        if (isLinked) unlessCorrupt(() => this.readDirectory(states.inodeAt(ino, first), first, last));
    }
    for (const { stat, parent, name } of walkVolume(volume))
      addTo(this.links, stat.ino, { step: mountedStep, parent, name });
    for (const list of this.links.values()) list.sort((a, b) => a.step - b.step);
  }

  pathAt(file: number, step: number): ByteString {
    const linkOf = (ino: number): Link | undefined => this.nameAt(ino, step);
    return pastPath(file, linkOf(file), { root: INO.root, limit: DEPTH_LIMIT, linkOf });
  }

  /** The last name known by then, or else the first after; never one of another file with this number. */
  private nameAt(ino: number, step: number): SeenLink | undefined {
    const states = this.states.byIno.get(ino) ?? [];
    const generationAt = (when: number): number | undefined =>
      states[Math.max(0, countWhile(states, ({ first }) => first <= when) - 1)]?.generation;
    const isOwn = (link?: SeenLink): boolean =>
      link !== undefined && generationAt(link.step) === generationAt(step);
    const list = this.links.get(ino) ?? [];
    const known = countWhile(list, (link) => link.step <= step);
    return [list[known - 1], list[known]].find(isOwn);
  }

  private nameOf(directory: Inode, entry: Dirent): ByteString {
    if (!directory.is('encrypted') || isDot(entry.name)) return entry.name;
    // The context may be in a block that another inode has since taken, and decrypting then gives random bytes.
    const plain = this.keyring.find(directory.ino, () => contextOf(directory))?.decryptName(entry.name);
    return looksLikeName(plain) ? plain : shownName(directory, entry, undefined);
  }

  private readDirectory(directory: Inode, first: number, last: number): void {
    const { timeline } = this.states;
    if (directory.type !== 'dir') return;
    const note = (entries: Iterable<Dirent>, step: number): void => {
      for (const entry of entries) {
        const name = this.nameOf(directory, entry);
        if (isValidName(name)) addTo(this.links, entry.ino, { step, parent: directory.ino, name });
      }
    };
    if (!directory.hasBlocks) note([...entriesOf(directory, () => undefined)], first);
    for (const item of this.states.mapOf(directory)) {
      if (item.kind !== 'data') continue;
      for (let block = item.block; block < item.block + item.count; block++) {
        const later = timeline.eventsAfter(block, first).filter(({ step }) => step <= last);
        for (const step of [first, ...later.map((event) => event.step)]) {
          const key = `${block} ${timeline.copyAt(block, step)?.step}`;
          const bytes = this.seen.has(key) ? undefined : timeline.metadataAt(block, step);
          if (!bytes) continue;
          this.seen.add(key);
          unlessCorrupt(() => note([...direntsIn(bytes, storesHashes(directory))], step));
        }
      }
    }
  }
}
