// The earlier versions of YAFFS files.
//
// A replaced page stays on flash until its block is erased. timeline.ts puts all pages in the order of their writing,
// and divides them into stretches from which none is lost. For each file, version-ends.ts picks the points where a
// version ends, replay.ts works out which pages are certain to have made up the file there, and content.ts turns
// those into bytes and missing ranges. paths.ts finds the names, and budget.ts bounds the reading.
//
// YAFFS2 numbers its blocks. YAFFS1 does not, so unless first-pass.ts proves that no block was ever reused, each
// block is a stretch of its own. A version's serial number is its place among those listed for its object id.

import type { Report } from '../../../vfs/contract/finding.js';
import type { FileVersion } from '../../../vfs/contract/history.js';
import { attributesOf, type VersionAttributes, type VersionContent } from '../../shared/history/version.js';
import { ID, OBJECT_TYPE } from '../layout.js';
import { nextSerial } from '../read/forward.js';
import type { Mounted } from '../read/mounted.js';
import type { SoundChunk } from '../structures/chunk.js';
import type { YaffsObject } from '../structures/object.js';
import { Budget } from './budget.js';
import { contentReader, type Pages } from './content.js';
import { type Entry, endOf, isNaming, isRemoval, type Timeline } from './entry.js';
import { Names, type PathFinder, pathFinder } from './paths.js';
import { YaffsReplay } from './replay.js';
import { readTimeline } from './timeline.js';
import { findVersionEnds, type VersionEnd } from './version-ends.js';

/** For data whose every header is lost. */
const NO_ATTRIBUTES = { mode: 0o600, uid: 0, gid: 0, mtime: 0 };

type Metadata = VersionAttributes & Pick<FileVersion, 'path'>;
type Candidate = VersionEnd & { metadata: Metadata };

interface Found {
  version: Metadata & VersionContent;
  hasData: boolean;
  /** How many pages it has, if all are those of the file's last content. */
  finalPages: number;
}

/** Splits an id's entries among the objects that have had it. An unlinked file can still be written to. */
function splitByObject(entries: Entry[]): Entry[][] {
  const logs: Entry[][] = [[]];
  let last: Entry | undefined;
  for (const entry of entries) {
    const isAnother = last && entry.header && entry.header.type !== last.header?.type;
    if (last?.header?.parent === ID.deleted || isAnother || (last && isRemoval(last) && isNaming(entry))) {
      logs.push([]);
      last = undefined;
    }
    logs[logs.length - 1].push(entry);
    if (entry.header) last = entry;
  }
  return logs;
}

const isFile = (log: Entry[]): boolean =>
  log.every(({ header }) => !header || header.type === OBJECT_TYPE.file);

/** Deleting passes through empty states, so the last version with data is the one that a user wants back. */
function lastContentOf(found: Found[]): number {
  const index = found.findLastIndex(({ hasData }) => hasData);
  return index < 0 ? found.length - 1 : index;
}

class VersionFinder {
  private readonly mounted: Mounted;
  private readonly report: Report;
  private readonly timeline: Timeline;
  private readonly pathOf: PathFinder;
  private readonly contentOf: (pages: Pages) => VersionContent;
  private readonly budget: Budget;

  constructor(mounted: Mounted, report: Report) {
    this.mounted = mounted;
    this.report = report;
    this.timeline = readTimeline(mounted);
    this.pathOf = pathFinder(this.timeline);
    this.contentOf = contentReader(mounted.chip);
    this.budget = new Budget(mounted.chip.chunkSize);
  }

  *versions(): Generator<FileVersion> {
    const { byId, isOrdered } = this.timeline;
    const { objects, deleted } = this.mounted;
    const softDeleted = new Map(isOrdered ? [] : deleted.map((object) => [object.id, object]));
    for (const [ino, entries] of byId) {
      if (ino <= ID.deleted || (objects.has(ino) && entries.every(({ isFinal }) => isFinal))) continue;
      const logs = splitByObject(entries);
      // If the order of the blocks is unknown, a page could belong with any name that the id has had.
      const allNames = isOrdered ? undefined : new Names(entries, false);
      let serial = 0;
      for (const log of logs) {
        const isLast = log === logs.at(-1);
        const current = isLast ? objects.get(ino) : undefined;
        const names = allNames ?? new Names(log, true);
        const found = isFile(log) ? this.replay(ino, log, names, current) : [];
        const deletedFile = isLast ? softDeleted.get(ino) : undefined;
        if (deletedFile?.data.size) this.addSoftDeleted(found, deletedFile, log, names);
        const deletedIndex = current ? -1 : lastContentOf(found);
        for (const [index, { version }] of found.entries())
          yield { ...version, ino, serial: ++serial, isDeleted: index === deletedIndex };
      }
    }
  }

  private metadataOf(ino: number, names: Names, when: Entry, known?: Entry): Metadata {
    const named = known && isNaming(known) ? known : names.at(when);
    return { path: this.pathOf(ino, named, when), ...attributesOf(named?.header ?? NO_ATTRIBUTES) };
  }

  /** Leaves out what only repeats a content, and the empty states that creating, rewriting and deleting pass through. */
  private candidates(ino: number, log: Entry[], names: Names, isCurrent: boolean): Candidate[] {
    const all: Candidate[] = [];
    let seen = 0;
    let named: Entry | undefined;
    for (const end of findVersionEnds(this.mounted, log)) {
      for (; seen < end.count; seen++) if (isNaming(log[seen])) named = log[seen];
      const isKnown = this.timeline.isOrdered || named?.stretch === end.when.stretch;
      const metadata = this.metadataOf(ino, names, end.when, isKnown ? named : undefined);
      const previous = all.at(-1);
      if (!end.isRepeat || previous?.metadata.path !== metadata.path) all.push({ ...end, metadata });
      else if (previous.when.stretch === end.when.stretch) previous.metadata = metadata;
    }
    const filled = all.filter(({ size }) => size > 0);
    return filled.length > 0 || isCurrent ? filled : all.slice(-1);
  }

  private replay(ino: number, log: Entry[], names: Names, current?: YaffsObject): Found[] {
    const wanted = this.candidates(ino, log, names, current !== undefined);
    const chosen = this.budget.select(wanted, log.length);
    if (chosen.length < wanted.length) {
      const message = `only ${chosen.length} of this file's ${wanted.length} versions are listed, evenly spread, as reading them all would take too long`;
      const paths = [chosen[chosen.length - 1].metadata.path];
      this.report({ code: 'history-thinned', severity: 'warning', message, paths });
    }
    const state = new YaffsReplay(this.mounted);
    let applied = 0;
    const found: Found[] = [];
    for (const { count, isTorn, metadata } of chosen) {
      while (applied < count) state.apply(log[applied++]);
      const { holesFrom, isSizeKnown } = state;
      const entries = state.table.entries();
      const chunks = entries.map(({ chunk }) => chunk);
      const size = Math.max(state.size, this.dataEnd(chunks, isSizeKnown));
      const content = this.contentOf({ chunks, size, holesFrom, isSizeKnown: isSizeKnown && !isTorn });
      const isWhole = content.missing.length === 0;
      const hasData = chunks.length > 0;
      const isCurrent = size === current?.header.size && chunks.length === current.data.size;
      // Garbage collection scatters a file's last content, whose pieces are no versions.
      const isLastContent = isWhole ? isCurrent : current !== undefined || hasData;
      const isAllFinal = entries.every(({ isFinal }) => isFinal);
      if (isLastContent && isAllFinal) continue;
      const previous = found.at(-1)?.version;
      if (!isWhole && !hasData && previous?.size === size && previous.path === metadata.path) continue;
      const version = { ...metadata, ...content };
      found.push({ version, hasData, finalPages: isAllFinal ? chunks.length : 0 });
    }
    return found;
  }

  /** Where the data ends, if no header says where the file does. */
  private dataEnd(chunks: SoundChunk[], isSizeKnown: boolean): number {
    const last = chunks.at(-1);
    return last && !isSizeKnown ? endOf(last, this.mounted.chip.chunkSize) : 0;
  }

  /** YAFFS1 deletes a file by its header alone, so the unmarked pages are all of its last content. */
  private addSoftDeleted(
    found: Found[],
    { id, data, headerChunk }: YaffsObject,
    log: Entry[],
    names: Names,
  ): void {
    const record = log.find(({ chunk }) => chunk === headerChunk) ?? log[log.length - 1];
    const chunks = [...data.values()];
    const reached = this.dataEnd(chunks, false);
    // The deletion record has a size only once garbage collection has copied it.
    const before = log.filter(
      (entry) =>
        isNaming(entry) &&
        nextSerial(entry.chunk) === record.chunk.tags.serial &&
        entry.header.mtime === record.header?.mtime,
    );
    const named = before.length === 1 ? before[0] : undefined;
    const stated = record.header?.size || (named?.header?.size ?? 0);
    const size = Math.max(stated, reached);
    const content = this.contentOf({ chunks, size, holesFrom: size, isSizeKnown: reached <= stated });
    const version = { ...this.metadataOf(id, names, record, named), ...content };
    const whole = found.findLastIndex(
      (each) => each.version.missing.length === 0 && each.finalPages === chunks.length,
    );
    // If the replay has these same pages as a complete version, that one goes last instead.
    if (content.missing.length > 0 && whole >= 0) found.push(...found.splice(whole, 1));
    else found.push({ version, hasData: true, finalPages: 0 });
  }
}

export function* pastVersions(mounted: Mounted, report: Report): Generator<FileVersion> {
  yield* new VersionFinder(mounted, report).versions();
}
