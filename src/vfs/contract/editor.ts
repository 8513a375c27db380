import type { ByteString } from '../../base/names.js';
import type { Codec } from '../../codecs/compression/codec.js';
import type { Finding, Report } from './finding.js';
import type { Attributes, NewInode } from './inode.js';
import type { OptionValues } from './options.js';

export interface EditorOptions {
  /** Seconds since 1970, for the times that a change sets. */
  now: () => number;
  /** Nothing follows the file system in its file, so its length may change. */
  resizable: boolean;
  /** A new size for the device, in data bytes. */
  size?: number;
  /** The device itself is being changed and no copy, so nothing may be held in memory alone. */
  isLive?: boolean;
  /** How to choose blocks when space runs low; one of the format's `gcPolicies`. */
  policy?: string;
  /** The values of the format's own `mountOptions`. */
  settings?: OptionValues;
  /** The deflate to use. */
  zlib: Codec;
  report: Report;
}

/** Where a directory entry is, or is to be. */
export interface NameInDirectory {
  directory: number;
  name: ByteString;
}

/**
 * Changes a volume the way its driver would; the volume shows each change at once.
 * `Operations` has checked the POSIX rules and the format's limits, so an editor need not.
 * Changing content sets the file's mtime and ctime, and changing a name sets its directory's.
 * After a `no-space` error the volume is sound, though a write may be partly done.
 */
export interface Editor {
  /** The name is free. Returns the new inode's number. */
  create(at: NameInDirectory, inode: NewInode): number;
  link(at: NameInDirectory, ino: number): void;
  /** A directory is empty by now. */
  remove(at: NameInDirectory): void;
  /** Replaces what `to` names, which is another inode. */
  rename(from: NameInDirectory, to: NameInDirectory): void;
  write(ino: number, offset: number, bytes: Uint8Array): void;
  truncate(ino: number, size: number): void;
  setAttributes(ino: number, attributes: Partial<Attributes>): void;
  /** Everything survives a power cut from now on. */
  sync(): void;
  /** Syncs, and leaves the device as a clean unmount would. */
  close(): void;

  /** Present, like `removeXattr`, if the format's limits allow xattrs. */
  setXattr?(ino: number, name: ByteString, value: Uint8Array): void;
  /** The xattr exists. */
  removeXattr?(ino: number, name: ByteString): void;
  /** This file survives a power cut from now on. Without it, `sync` is used. */
  fsync?(ino: number): void;
  /** Makes recovery permanent. It comes before any other change. */
  replay?(): void;
  collect?(request: GcRequest): GcReport;
  /** How many blocks or sections it has collected, or how often it has checkpointed its journal. */
  readonly collections?: number;
  /** Leaves nothing on the device but the present tree: no earlier content, name, xattr or link target. */
  scrub?(): GcReport;
  /**
   * Gives the file system and its image this size, moves what lies in the way, and keeps all else. If the content and
   * the driver's reserve do not fit, it throws `sizeTooSmall`. Only `close` follows it.
   */
  resize?(size: NewSize): void;
  /** Mends what `check` finds, as far as it can. Returns what it did and what was lost. */
  repair?(request?: RepairRequest): Finding[];
  /** After a power cut, the parts of a file that were not synced may show what their blocks held before. */
  readonly mayExposeStaleData?: boolean;
}

/** In data bytes, or `min` for the smallest size that works. */
export type NewSize = number | 'min';

export interface RepairRequest {
  /** Lets repair erase blocks that hold nothing of this file system, and so may be another partition's. */
  eraseForeignBlocks?: boolean;
}

export interface GcRequest {
  /** One of the format's `gcPolicies`. */
  policy?: string;
  /** Stop after this many blocks. */
  blocks?: number;
  /** Removes every trace of what was deleted or overwritten. */
  scrub?: boolean;
}

export interface GcReport {
  /** How many blocks were emptied. */
  collectedBlocks: number;
  /** Live bytes that were written again elsewhere. */
  movedBytes: number;
  /** By how much the free space grew. */
  freedBytes: number;
}

/** A step that recovery has yet to make permanent. */
export interface PendingStep {
  kind: string;
  message: string;
  /** From the start of the file system, OOB bytes counted. */
  offset?: number;
  paths?: ByteString[];
  /** Of a journal's transaction: its number, the blocks that it logs and what they are, and those that it revokes. */
  transaction?: number;
  blocks?: { block: number; role: string; escaped: boolean; path?: ByteString }[];
  revokes?: number[];
}

/** The findings with one of these codes, as steps. */
export function stepsAmong(findings: Finding[], codes: readonly string[]): PendingStep[] {
  return findings
    .filter(({ code }) => codes.includes(code))
    .map(({ code, message, offset, paths }) => ({ kind: code, message, offset, paths }));
}
