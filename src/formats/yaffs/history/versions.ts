// Lists what each file held before, by replaying its pages.
import type { ByteString } from '../../../base/names.js';
import type { Report } from '../../../vfs/contract/finding.js';
import type { FileVersion } from '../../../vfs/contract/history.js';
import { PERMISSION_MASK } from '../../../vfs/contract/inode.js';
import { ID, OBJECT_TYPE } from '../layout.js';
import { nextSerial } from '../read/forward.js';
import type { Mounted } from '../read/mount.js';
import type { SoundChunk } from '../structures/block.js';
import type { Header } from '../structures/header.js';
import type { YaffsObject } from '../structures/object.js';
import { Budget } from './budget.js';
import { Contents } from './content.js';
import { type Entry, endOf, isNaming, isRemoval, type Timeline } from './entry.js';
import { Names, Paths } from './paths.js';
import { FileState } from './replay.js';
import { readTimeline } from './timeline.js';
import { type Moment, momentsOf } from './version-ends.js';

/** For data whose every header is lost. */
const NO_ATTRIBUTES = { mode: 0o600, uid: 0, gid: 0, mtime: 0 };

type Identity = Pick<FileVersion, 'path' | 'mode' | 'uid' | 'gid' | 'mtime'>;
type Candidate = Moment & { identity: Identity };
type Found = Omit<FileVersion, 'ino' | 'serial' | 'isDeleted'> & {
  hasData: boolean;
  /** How many pages it has, if all are those of the file's last content. */
  finalPages: number;
};

/** Splits an id's entries among the objects that have had it. An unlinked file can still be written to. */
function livesOf(entries: Entry[]): Entry[][] {
  const lives: Entry[][] = [[]];
  let last: Entry | undefined;
  for (const entry of entries) {
    const isAnother = last && entry.header && entry.header.type !== last.header?.type;
    if (last?.header?.parent === ID.deleted || isAnother || (last && isRemoval(last) && isNaming(entry))) {
      lives.push([]);
      last = undefined;
    }
    lives[lives.length - 1].push(entry);
    if (entry.header) last = entry;
  }
  return lives;
}

const isFile = (life: Entry[]): boolean =>
  life.every(({ header }) => !header || header.type === OBJECT_TYPE.file);

class History {
  private readonly mounted: Mounted;
  private readonly report: Report;
  private readonly timeline: Timeline;
  private readonly paths: Paths;
  private readonly contents: Contents;
  private readonly budget: Budget;

  constructor(mounted: Mounted, report: Report) {
    this.mounted = mounted;
    this.report = report;
    this.timeline = readTimeline(mounted);
    this.paths = new Paths(this.timeline);
    this.contents = new Contents(mounted.chip);
    this.budget = new Budget(mounted.chip.chunkSize);
  }

  *versions(): Generator<FileVersion> {
    const { byId, isOrdered } = this.timeline;
    const { objects, deleted } = this.mounted;
    const softDeleted = new Map(isOrdered ? [] : deleted.map((object) => [object.id, object]));
    for (const [ino, entries] of byId) {
      if (ino <= ID.deleted || (objects.has(ino) && entries.every(({ isFinal }) => isFinal))) continue;
      const lives = livesOf(entries);
      // Without an order, any of the id's names could go with a page.
      const allNames = isOrdered ? undefined : new Names(entries, false);
      let serial = 0;
      for (const life of lives) {
        const isLast = life === lives.at(-1);
        const present = isLast ? objects.get(ino) : undefined;
        const names = allNames ?? new Names(life, true);
        const found = isFile(life) ? this.replay(ino, life, names, present) : [];
        const remains = isLast ? softDeleted.get(ino) : undefined;
        if (remains?.data.size) this.addRemains(found, remains, life, names);
        const withData = found.findLastIndex(({ hasData }) => hasData);
        const final = present ? -1 : withData < 0 ? found.length - 1 : withData;
        for (const [index, { hasData: _, finalPages: __, ...version }] of found.entries())
          yield { ...version, ino, serial: ++serial, isDeleted: index === final };
      }
    }
  }

  private identify(ino: number, names: Names, when: Entry, known?: Entry): Identity {
    const named = known && isNaming(known) ? known : names.at(when);
    const { mode, uid, gid, mtime }: Pick<Header, keyof typeof NO_ATTRIBUTES> =
      named?.header ?? NO_ATTRIBUTES;
    const path: ByteString = this.paths.of(ino, named, when);
    return { path, mode: mode & PERMISSION_MASK, uid, gid, mtime };
  }

  /** Leaves out what only repeats a content, and the empty states that creating, rewriting and deleting pass through. */
  private candidates(ino: number, life: Entry[], names: Names, isPresent: boolean): Candidate[] {
    const all: Candidate[] = [];
    let [seen, named]: [number, Entry | undefined] = [0, undefined];
    for (const moment of momentsOf(this.mounted, life)) {
      for (; seen < moment.count; seen++) if (isNaming(life[seen])) named = life[seen];
      const isKnown = this.timeline.isOrdered || named?.stretch === moment.when.stretch;
      const identity = this.identify(ino, names, moment.when, isKnown ? named : undefined);
      const previous = all.at(-1);
      if (!moment.isRepeat || previous?.identity.path !== identity.path) all.push({ ...moment, identity });
      else if (previous.when.stretch === moment.when.stretch) previous.identity = identity;
    }
    const filled = all.filter(({ size }) => size > 0);
    return filled.length > 0 || isPresent ? filled : all.slice(-1);
  }

  private replay(ino: number, life: Entry[], names: Names, present?: YaffsObject): Found[] {
    const wanted = this.candidates(ino, life, names, present !== undefined);
    const chosen = this.budget.select(wanted, life.length);
    if (chosen.length < wanted.length) {
      const message = `only ${chosen.length} of this file's ${wanted.length} versions are listed, evenly spread, as reading them all would take too long`;
      const paths = [chosen[chosen.length - 1].identity.path];
      this.report({ code: 'history-thinned', severity: 'warning', message, paths });
    }
    const state = new FileState(this.mounted);
    let applied = 0;
    const found: Found[] = [];
    for (const { count, isTorn, identity } of chosen) {
      while (applied < count) state.apply(life[applied++]);
      const { holesFrom, isSized } = state;
      const entries = state.table.entries();
      const chunks = entries.map(({ chunk }) => chunk);
      const size = Math.max(state.size, this.reach(chunks, isSized));
      const content = this.contents.of({ chunks, size, holesFrom, isSized: isSized && !isTorn });
      const isWhole = content.missing.length === 0;
      const hasData = chunks.length > 0;
      const isPresent = size === present?.header.size && chunks.length === present.data.size;
      // Garbage collection scatters a file's last content, whose pieces are no versions.
      const isLastContent = isWhole ? isPresent : present !== undefined || hasData;
      const isAllFinal = entries.every(({ isFinal }) => isFinal);
      if (isLastContent && isAllFinal) continue;
      const previous = found.at(-1);
      if (!isWhole && !hasData && previous?.size === size && previous.path === identity.path) continue;
      found.push({ ...identity, ...content, hasData, finalPages: isAllFinal ? chunks.length : 0 });
    }
    return found;
  }

  /** Where the data ends, if no header says where the file does. */
  private reach(chunks: SoundChunk[], isSized: boolean): number {
    const last = chunks.at(-1);
    return last && !isSized ? endOf(last, this.mounted.chip.chunkSize) : 0;
  }

  /** YAFFS1 deletes a file by its header alone, so the unmarked pages are all of its last content. */
  private addRemains(
    found: Found[],
    { id, data, headerChunk }: YaffsObject,
    life: Entry[],
    names: Names,
  ): void {
    const record = life.find(({ chunk }) => chunk === headerChunk) ?? life[life.length - 1];
    const chunks = [...data.values()].sort((a, b) => a.tags.index - b.tags.index);
    const reached = this.reach(chunks, false);
    // The deletion record has a size only once garbage collection has copied it.
    const before = life.filter(
      (entry) =>
        isNaming(entry) &&
        nextSerial(entry.chunk) === record.chunk.tags.serial &&
        entry.header.mtime === record.header?.mtime,
    );
    const named = before.length === 1 ? before[0] : undefined;
    const stated = record.header?.size || (named?.header?.size ?? 0);
    const size = Math.max(stated, reached);
    const content = this.contents.of({ chunks, size, holesFrom: size, isSized: reached <= stated });
    const whole = found.findLastIndex(
      ({ missing, finalPages }) => missing.length === 0 && finalPages === chunks.length,
    );
    if (content.missing.length > 0 && whole >= 0) found.push(...found.splice(whole, 1));
    else found.push({ ...this.identify(id, names, record, named), ...content, hasData: true, finalPages: 0 });
  }
}

export function* historyOf(mounted: Mounted, report: Report): Generator<FileVersion> {
  yield* new History(mounted, report).versions();
}
