import type { SoundChunk } from '../structures/block.js';
import type { Header } from '../structures/header.js';
import { isGraveyard } from '../structures/object.js';

/** A page in the log, live or dead. */
export interface Entry {
  chunk: SoundChunk;
  /** Absent for data. */
  header?: Header;
  /** Its place among all entries. */
  at: number;
  /** No page is lost between two entries of one stretch, and none before stretch 0. */
  stretch: number;
  /** It is part of its file as that is now, or was when YAFFS1 deleted it. */
  isFinal: boolean;
  /** No lost page can have replaced it. */
  lasts: boolean;
}

export interface HeaderEntry extends Entry {
  header: Header;
}

export interface Timeline {
  /** By object id, oldest first. */
  byId: Map<number, Entry[]>;
  /** Otherwise the order is certain only within a stretch. */
  isOrdered: boolean;
}

export function isRemoval({ header }: Entry): boolean {
  return isGraveyard(header?.parent);
}

/** A header that gives its object a name. */
export function isNaming(entry: Entry): entry is HeaderEntry {
  return entry.header !== undefined && !isRemoval(entry);
}

export function startOf({ tags }: SoundChunk, chunkSize: number): number {
  return (tags.index - 1) * chunkSize;
}

export function endOf(chunk: SoundChunk, chunkSize: number): number {
  return startOf(chunk, chunkSize) + chunk.tags.bytes;
}

/** Sorts one object's stretches by the times in their headers. No content depends on this guess. */
export function inLikelyOrder(entries: Entry[]): Entry[] {
  const ranks = new Map<number, number>();
  for (const entry of entries) {
    const { header, stretch, chunk } = entry;
    const time = header ? Math.max(header.mtime, header.ctime) + (isRemoval(entry) ? 0.5 : 0) : 0;
    const rank = header && !chunk.tags.deleted ? Number.MAX_VALUE : time;
    ranks.set(stretch, Math.max(rank, ranks.get(stretch) ?? 0));
  }
  const rankOf = ({ stretch }: Entry): number => ranks.get(stretch) as number;
  return entries.toSorted((a, b) => rankOf(a) - rankOf(b) || a.at - b.at);
}
