// The plain data that the library returns, which is also what `--json` prints.
import { toHex } from '../base/bytes.js';
import { type ByteString, isText, toBytes, toText } from '../base/names.js';
import type { Range } from '../base/numbers.js';
import type * as editor from '../vfs/contract/editor.js';
import type * as vfs from '../vfs/contract/finding.js';
import type { DumpRecord, FileExtent, Scalar, VolumeInfo } from '../vfs/contract/volume.js';
import { textAndHex } from '../vfs/tree/entry.js';

export interface Finding {
  /** Stable; docs/fsck.md lists them. */
  code: string;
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
}

export interface ImageInfo extends Omit<VolumeInfo, 'details' | 'rebuild' | 'geometrySources'> {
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

/** `base` is where the file system starts in its image. */
export function publishFinding(finding: vfs.Finding, base = 0): Finding {
  const { code, severity, message, ranges, paths = [], repaired = false } = finding;
  const offset = finding.offset === undefined ? null : base + finding.offset;
  const published: Finding = { code, severity, message, offset, paths: paths.map(toText), repaired };
  if (!paths.every(isText)) published.pathsHex = paths.map((path) => toHex(toBytes(path)));
  if (ranges) published.ranges = ranges.map(({ start, end }) => ({ start, end }));
  return published;
}

export function publishRecord({ names, ...record }: DumpRecord, base: number, path?: ByteString): Structure {
  const fields: Record<string, Scalar> = { ...record.fields };
  for (const [key, name] of Object.entries(names ?? {})) Object.assign(fields, textAndHex(key, name));
  return { ...record, offset: base + record.offset, fields, ...(path && textAndHex('path', path)) };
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
  base: number,
): PendingStep {
  const { message, offset, paths, pathsHex } = publishFinding(
    { ...step, code: kind, severity: 'note' },
    base,
  );
  const logged = blocks?.map(({ path, ...block }) => ({ ...block, ...(path && textAndHex('path', path)) }));
  const ofJournal = logged && { transaction, blocks: logged, revokes };
  return { kind, message, offset, paths, ...(pathsHex && { pathsHex }), ...ofJournal };
}
