import type { RawPage } from '../../../mtd/chip/page.js';
import { CHUNK_ID_END, ID, OBJECT_TYPE, SEQUENCE, TOOL_HEADER_BYTES } from '../layout.js';
import { chunkSizeOf, type TagLayout } from './geometry.js';

/** What a header's tags repeat of it, so that a scan need not read it. */
interface Extra {
  type: number;
  parent: number;
  shrink: boolean;
  shadows: boolean;
}

const EXTRA_FIELDS: readonly (keyof Extra)[] = ['type', 'parent', 'shrink', 'shadows'];

export interface Tags {
  /** YAFFS2 only: its block's place in the log. */
  sequence: number;
  id: number;
  /** 0 for the header; data chunks count from 1. */
  index: number;
  /** Of a data chunk. With `extra`, a file's size or a hard link's object. */
  bytes: number;
  /** YAFFS1 only: one more, modulo 4, than in the copy that it replaces. */
  serial: number;
  /** YAFFS1 only. */
  deleted: boolean;
  extra?: Extra;
  ecc: 'ok' | 'corrected' | 'failed';
}

export interface TagCodec {
  /** Undefined if the page's tags are unused. */
  decode(page: RawPage): Tags | undefined;
  /** Whether unsound tags look like sound ones whose program stopped before their end. */
  isCutShort(page: RawPage): boolean;
  /** Stores the tags in a page whose OOB is erased. */
  encode(tags: Tags, page: RawPage): void;
  /**
   * The quick way through a run, which only YAFFS2 has: whether the page's tags are, bit for bit, the ones last
   * decoded or matched but with the next index. The first must pass `canStartRun`.
   */
  matchNext?(page: RawPage): boolean;
}

export function newTags(id: number, index: number, bytes: number, extra?: Extra): Tags {
  return { sequence: 0, id, index, bytes, serial: 0, deleted: false, extra, ecc: 'ok' };
}

/** Whether they agree in all that a summary repeats. */
export function sameTags(a: Tags, b: Tags): boolean {
  if (a.id !== b.id || a.index !== b.index || a.bytes !== b.bytes) return false;
  return a.extra === b.extra || EXTRA_FIELDS.every((field) => a.extra?.[field] === b.extra?.[field]);
}

/** Whether these are the clean tags of a full YAFFS2 data chunk; see chunk.ts. */
export function canStartRun({ id, index, bytes, ecc }: Tags, geometry: TagLayout): boolean {
  const isFullData = index > 0 && id !== ID.summary && bytes === chunkSizeOf(geometry);
  return geometry.version === 2 && isFullData && ecc === 'ok';
}

/** The tool that packs MikroTik's kernels sets both flags in a header's tags, and leaves the size out. */
export function isFromKernel2minor({ extra, bytes }: Tags): boolean {
  return extra?.type === OBJECT_TYPE.file && extra.shrink && extra.shadows && bytes === 0;
}

/** An image tool's header promises that no chunk of its file is missing. */
export function isFromTool(tags: Tags, { version }: TagLayout): boolean {
  return tags.extra ? isFromKernel2minor(tags) : tags.bytes === TOOL_HEADER_BYTES[version];
}

export function isLogSequence(sequence: number): boolean {
  return sequence >= SEQUENCE.lowest && sequence < SEQUENCE.end;
}

/** Whether an image tool, or an edit that knew no block size, may have given this number to many blocks. */
export function isToolSequence(sequence: number): boolean {
  return isLogSequence(sequence) && sequence % SEQUENCE.toolStep === 0;
}

export function isObjectType(type: number): boolean {
  return type >= OBJECT_TYPE.file && type <= OBJECT_TYPE.special;
}

/** Whether every field but the sequence is one that Yaffs could have written. */
export function hasSoundFields({ id, index, bytes, extra }: Tags, geometry: TagLayout): boolean {
  if (id === 0 || id > ID.last || index >= CHUNK_ID_END) return false;
  if (extra) return isObjectType(extra.type) && extra.parent <= ID.last;
  return index === 0 || bytes <= chunkSizeOf(geometry);
}
