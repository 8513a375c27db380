// The plain data that the library returns, which is also what `--json` prints.

import { toHex } from '../base/bytes.js';
import { type ByteString, isText, toBytes, toText } from '../base/names.js';
import type { Range } from '../base/numbers.js';
import { type Origin, offsetInImage, sliceExtents } from '../mtd/partition/extents.js';
import type * as editor from '../vfs/contract/editor.js';
import type * as vfs from '../vfs/contract/finding.js';
import type { DumpRecord, FileExtent, Scalar, VolumeInfo } from '../vfs/contract/volume.js';
import { textAndHex } from '../vfs/tree/entry.js';

/** In the package's types, `scripts/bundle-types.js` adds the codes of docs/fsck.md, for an editor to offer. */
export type FindingCode = string & {};

export interface Finding {
  /** Stable; docs/fsck.md lists them. */
  code: FindingCode;
  severity: vfs.Severity;
  message: string;
  /** In the image, once unpacked from gzip or a sparse container; null if it has no one place. */
  offset: number | null;
  paths: string[];
  /** The same paths in hex, if any is not UTF-8. */
  pathsHex?: string[];
  /** The bytes of those files that are affected. */
  ranges?: Range[];
  repaired: boolean;
  /** Only in a report on a whole chip: the partition's name or number, or null outside the partitions. */
  partition?: string | number | null;
  /** Likewise, the name of the UBI volume, if it concerns one. */
  volume?: string;
  /** Where the user's rule that it is about was written. */
  rule?: { file: string; line: number };
}

export interface ImageInfo
  extends Omit<VolumeInfo, 'details' | 'rebuild' | 'rebuildInUbi' | 'geometrySources'> {
  format: string;
  /** Where the file system lies in the image, OOB bytes counted. */
  offset: number;
  size: number;
  /** What the image is packed in, outermost first. */
  containers: string[];
  /** The command that would build an image like it; empty if flashfs only reads the format. */
  mkfs: string;
  /** Facts that only this format has. */
  [detail: string]: unknown;
}

/** One structure on flash. Its offset counts from the start of the image. */
export interface Structure extends Omit<DumpRecord, 'names'> {
  /** A name of the inode that it belongs to. */
  path?: string;
  pathHex?: string;
}

export type { FileExtent };

/** `origin` is where the file system lies in its image. */
export function publishFinding(finding: vfs.Finding, origin: Origin = { offset: 0 }): Finding {
  const { code, severity, message, ranges, paths = [], repaired = false } = finding;
  const offset = finding.offset === undefined ? null : offsetInImage(origin, finding.offset);
  const published: Finding = { code, severity, message, offset, paths: paths.map(toText), repaired };
  if (!paths.every(isText)) published.pathsHex = paths.map((path) => toHex(toBytes(path)));
  if (finding.volume !== undefined) published.volume = finding.volume;
  if (ranges) published.ranges = ranges.map(({ start, end }) => ({ start, end }));
  return published;
}

export function publishRecord(
  { names, ...record }: DumpRecord,
  origin: Origin,
  path?: ByteString,
): Structure {
  const fields: Record<string, Scalar> = { ...record.fields };
  for (const [key, name] of Object.entries(names ?? {})) Object.assign(fields, textAndHex(key, name));
  return {
    ...record,
    offset: offsetInImage(origin, record.offset),
    fields,
    ...(path && textAndHex('path', path)),
  };
}

/** A run of blocks is cut in two where a split partition is. */
export function publishExtent(extent: FileExtent, origin: Origin): FileExtent[] {
  const { kind, offset } = extent;
  if (offset === undefined) return [extent];
  const isRun = kind === 'blocks' || kind === 'unwritten';
  const span = { start: offset, end: offset + extent.end - extent.start };
  const pieces = isRun && origin.extents ? sliceExtents(origin.extents, span) : [];
  if (pieces.length < 2) return [{ ...extent, offset: offsetInImage(origin, offset) }];
  let end = extent.start;
  return pieces.map((piece) => {
    end += piece.size;
    return { ...extent, start: end - piece.size, end, offset: piece.offset };
  });
}

/** A step that recovery has yet to make permanent. */
export interface PendingStep extends Pick<Finding, 'message' | 'offset' | 'paths' | 'pathsHex'> {
  kind: string;
  /** Of a journal's transaction: its number, the blocks that it logs and what they are, and those that it revokes. */
  transaction?: number;
  blocks?: { block: number; role: string; escaped: boolean; path?: string; pathHex?: string }[];
  revokes?: number[];
}

export function publishStep(
  { kind, transaction, blocks, revokes, ...step }: editor.PendingStep,
  origin: Origin,
): PendingStep {
  const { message, offset, paths, pathsHex } = publishFinding(
    { ...step, code: kind, severity: 'note' },
    origin,
  );
  const logged = blocks?.map(({ path, ...block }) => ({ ...block, ...(path && textAndHex('path', path)) }));
  const ofJournal = logged && { transaction, blocks: logged, revokes };
  return { kind, message, offset, paths, ...(pathsHex && { pathsHex }), ...ofJournal };
}
