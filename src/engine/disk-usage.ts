// What `du` shows: the flash that each folder takes, and where the rest of the file system has gone.
import { type ByteString, compareNames } from '../base/names.js';
import { volumeWith } from '../vfs/contract/capabilities.js';
import { firstUses } from '../vfs/contract/costs.js';
import type { FileType, Stat } from '../vfs/contract/inode.js';
import type { Volume } from '../vfs/contract/volume.js';
import { ROOT_PATH } from '../vfs/posix/path.js';
import { resolve } from '../vfs/posix/resolve.js';
import { textAndHex } from '../vfs/tree/entry.js';
import { walkVolume } from '../vfs/tree/walk.js';
import { requireCounts } from './options.js';

export interface DiskUsageOptions {
  /** Lists files as well as folders. */
  all?: boolean;
  /** Lists nothing deeper than this below the path. What is deeper still counts. */
  maxDepth?: number;
}

export interface DiskUsageEntry {
  path: string;
  pathHex?: string;
  type: FileType;
  /** The data bytes that it takes, with all that is below it. */
  onFlash: number;
  /** The sum of the files' lengths. */
  apparentSize: number;
}

export interface DiskUsage {
  /** Largest first, so a path that was asked for leads. */
  entries: DiskUsageEntry[];
  /** Of the whole file system, in data bytes. The last four add up to `size`. */
  space: { size: number; files: number; overhead: number; dirty: number; free: number };
}

interface Row extends Omit<DiskUsageEntry, 'path' | 'pathHex'> {
  path: ByteString;
  depth: number;
  parent?: Row;
}

/** A row for each top and for everything below it, each after its parent. An inode counts under its first name. */
function measure(volume: Volume, tops: readonly { ino: number; path: ByteString }[]): Row[] {
  const costs = volumeWith(volume, 'costs').costs();
  const isFirstName = firstUses<number>();
  const rows: Row[] = [];
  const directories = new Map<number, Row>();
  const add = (path: ByteString, { ino, type, size }: Stat, parent?: Row): void => {
    if (!isFirstName(ino)) return;
    const depth = parent ? parent.depth + 1 : 0;
    const row = { path, type, onFlash: costs.of(ino), apparentSize: size, depth, parent };
    rows.push(row);
    if (type === 'dir') directories.set(ino, row);
  };
  for (const top of tops) {
    if (directories.has(top.ino)) continue;
    add(top.path, volume.stat(top.ino));
    if (!directories.has(top.ino)) continue;
    for (const { path, stat, parent } of walkVolume(volume, top.ino, top.path))
      add(path, stat, directories.get(parent));
  }
  for (const { parent, onFlash, apparentSize } of rows.toReversed()) {
    if (!parent) continue;
    parent.onFlash += onFlash;
    parent.apparentSize += apparentSize;
  }
  return rows;
}

/** What is neither in the files, dirty nor free is the format's own: its tables, journal, markers and reserves. */
function spaceOf(volume: Volume, files: number): DiskUsage['space'] {
  const { total, dirty, free } = volume.describe().space;
  const size = volume.costs?.().size ?? total;
  return { size, files, overhead: Math.max(0, size - files - dirty - free), dirty, free };
}

export function diskUsageOf(
  volume: Volume,
  paths: readonly ByteString[],
  options: DiskUsageOptions,
): DiskUsage {
  requireCounts({ maxDepth: options.maxDepth });
  const { all, maxDepth = Number.POSITIVE_INFINITY } = options;
  // In this order a folder is measured before any path inside it, and so counts in full.
  const tops = paths.map((path) => resolve(volume, path, false)).sort((a, b) => compareNames(a.path, b.path));
  const rows = measure(volume, tops);
  const root = { ino: volume.root, path: ROOT_PATH };
  const [whole] = tops[0]?.ino === root.ino ? rows : measure(volume, [root]);
  const entries = rows
    .filter(({ type, depth }) => depth === 0 || (depth <= maxDepth && (all || type === 'dir')))
    .sort((a, b) => b.onFlash - a.onFlash || compareNames(a.path, b.path))
    .map(({ path, type, onFlash, apparentSize }) => ({
      ...textAndHex('path', path),
      type,
      onFlash,
      apparentSize,
    }));
  return { entries, space: spaceOf(volume, whole.onFlash) };
}
