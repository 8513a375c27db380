import type { SoundChunk } from '../structures/chunk.js';
import type { Header } from '../structures/header.js';
import { isDeletedDirectory } from '../structures/object.js';

/** A page in the log, live or dead. */
export interface Entry {
  chunk: SoundChunk;
  /** Absent for data. */
  header?: Header;
  /** Its place in the log. */
  at: number;
  /** No page is lost between two entries with the same number here, and none before stretch 0. */
  stretch: number;
  /** It is part of its file as that is now, or was when YAFFS1 deleted it. */
  isFinal: boolean;
  /** It is still in use and no later page is damaged, so no lost page can have replaced it. */
  isNeverReplaced: boolean;
}

export interface HeaderEntry extends Entry {
  header: Header;
}

export interface Timeline {
  /** By object id, oldest first. */
  byId: Map<number, Entry[]>;
  /** If not, as in most YAFFS1 images, the order is certain only within a stretch. */
  isOrdered: boolean;
}

export function isRemoval({ header }: Entry): boolean {
  return isDeletedDirectory(header?.parent);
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
